test_that("previous() is the patient's own last value, whatever the type", {
  skip_on_cran()
  set.seed(1)
  model <- visits_model(150)
  d <- transform(model$data, drug = c("no", "yes")[A + 1], day = as.Date("2020-01-01") + 30 * visit + id)
  d <- transform(d[sample(nrow(d)), ], name = paste0("p", id))
  expected <- coef(fit_with(model))
  for (term in c("previous(A)", "previous(drug)", "previous(A == 1)", "previous(A + 2, first = 2)")) {
    x <- reformulate(c("symptom", "lab", term))
    fit <- fit_with(
      model, data = d, treatment = update(x, A ~ .), treatment_free = x, visits = by_visit(name, day, TRUE)
    )
    expect_equal(coef(fit), expected)
  }
  fit <- fit_with(model, data = d, blip = ~ symptom * previous(drug), tailor = ~ previous(drug))
  expect_named(coef(fit), c("A", "A:previous(drug)yes"))
  treated <- d[ave(d$A, d$id) == 1, ]
  expect_equal(predict(fit, treated, type = "blip"), unname(coef(fit)[1] + coef(fit)[2] * treated$before))
  expect_error(previous(1:3), "by_visit", class = "pats_error_visits")
  expect_error(fit_with(model, blip = ~ previous(lab, "a")), "`first`", class = "pats_error_argument")
})

test_that("previous() sees the rows that subset leaves out", {
  skip_on_cran()
  set.seed(2)
  model <- visits_model(150)
  later <- function(x) coef(fit_with(model, treatment_free = x, subset = ~ visit > 1))
  expect_equal(later(~ symptom + lab + previous(A)), later(~ symptom + lab + before))
})

test_that("an outcome may be recorded once, or totalled", {
  skip_on_cran()
  set.seed(3)
  model <- visits_model(150)
  d <- transform(model$data, once = ifelse(visit == 2, Y, NA), so_far = ave(gain, id, FUN = cumsum))
  d$scaled <- d$gain * ave(d$gain, d$id, FUN = length)
  expected <- coef(fit_with(model))
  expect_equal(coef(fit_with(model, data = d, outcome = ~once)), expected)
  for (total in list(c("gain", "sum"), c("scaled", "mean"), c("so_far", "last"))) {
    expect_equal(
      coef(fit_with(model, data = d, outcome = total[1], visits = by_visit(id, visit, TRUE, total[2]))), expected
    )
  }
  expect_error(fit_with(model, blip = ~ previous(Y)), "is the outcome", class = "pats_error_leak")
  totalled <- by_visit(id, visit, TRUE, "last")
  expect_error(fit_with(model, outcome = ~lab, visits = totalled), class = "pats_error_leak")
  expect_s3_class(
    fit_with(model, outcome = ~lab, visits = totalled, eligible = duplicated(d$id, fromLast = TRUE)), "pats"
  )
})

test_that("bad rows are refused, with their patient", {
  skip_on_cran()
  set.seed(4)
  model <- visits_model(50)
  d <- model$data
  row <- which(d$id == 7 & d$visit == 2)
  changed <- function(name, value) replace(d, name, list(replace(d[[name]] %||% rep(1, nrow(d)), row, value)))
  refused <- function(pattern, ...) expect_error(fit_with(model, ...), pattern, class = "pats_error_visits")
  refused("repeated for patient 7 at visit 1", data = changed("visit", 1))
  refused("`visit` is missing for patient 7", data = changed("visit", NA))
  refused(paste("`id` is missing in row", row), data = changed("id", NA))
  refused("`Y` varies.* patient 7.*`total`", data = changed("Y", 0))
  refused("`weights` varies.* patient 7", data = changed("w", 2), weights = ~w)
  refused("`cluster` varies.* patient 7", data = changed("site", 2), cluster = ~site)
  refused("is text", data = transform(d, visit = paste("V", visit)))
  refused("patient \"[{]7%s[}]\"", data = transform(changed("visit", 1), id = paste0("{", id, "%s}")))
  back <- function(x) c(0, x[-length(x)])
  for (x in c(~ lag(A), ~ dplyr::lag(A), ~ back(A), ~ ave(lab, id), ~ cumsum(A), ~ I(lab - back(lab)))) {
    refused("reads other rows.*previous", treatment_free = x)
  }
  refused("reads other rows", eligible = ~ back(A) == 0)
  expect_error(pats_value(fit_with(model), rules = list(a = ~ back(lab) > 0)), class = "pats_error_visits")
  expect_s3_class(fit_with(model, treatment_free = ~ poly(lab, 2) + scale(symptom) + cut(lab, 2)), "pats")
  expect_error(fit_with(model, visits = ~id), "by_visit", class = "pats_error_argument")
  expect_error(by_visit(id), "`visit` must be given", class = "pats_error_argument")
})

test_that("a label typed two ways, or a date read without its format, does not pass in silence", {
  set.seed(4)
  model <- visits_model(120, 4)
  expected <- coef(fit_with(model))
  d <- transform(model$data, id = paste0("p", id), day = format(as.Date("2021-01-01") + 20 * visit, "%d/%m/%Y"))
  fit <- function(visits, ...) fit_with(model, data = d, visits = visits, quiet = FALSE, ...)
  expect_error(fit(by_visit(id, as.Date(day), TRUE)), "before the year 1000.*\"p1\"", class = "pats_error_visits")
  expect_equal(coef(fit(by_visit(id, as.Date(day, "%d/%m/%Y"), TRUE))), expected)
  d$id[2] <- "P1 "
  expect_warning(fit(by_visit(id, visit, TRUE)), "\"p1\" and \"P1 \"", class = "pats_warning_levels")
  expect_equal(coef(expect_silent(fit(by_visit(toupper(trimws(id)), visit, TRUE)))), expected)
  expect_warning(read_cluster(list(value = factor(d$id), label = "id"), nrow(d)), "different clusters")
  expect_silent(check_distinct_labels(c("1 11", "11 1", NA, "\xff"), "id", "", "patients"))
})

test_that("visits that ordered() has sorted as text are pointed out", {
  layout <- function(visit) read_layout(by_visit(id, visit), data.frame(id = 1, visit = visit))
  for (visit in list(c("baseline", paste0("V", 1:11)), c("3 months", "12 months"), c("20/01/2021", "03/02/2021"))) {
    expect_warning(layout(ordered(visit)), "alphabetical order", class = "pats_warning_visits")
    expect_equal(expect_silent(layout(ordered(visit, visit)))$order, seq_along(visit))
  }
  for (visit in list(paste0("V", 1:9), c("day 7", "week 2"), c("early", "late"), c("2021-01-20", "2021-02-03"))) {
    expect_equal(expect_silent(layout(ordered(visit)))$order, seq_along(visit))
  }
})

test_that("an outcome that is a total already is not summed in silence", {
  set.seed(4)
  model <- visits_model(120, 4)
  model$visits <- by_visit(id, visit, TRUE, total = "sum")
  expect_warning(fit_with(model, quiet = FALSE), "`Y` never changes", class = "pats_warning_visits")
  expect_silent(fit_with(model, outcome = ~gain, quiet = FALSE))
})

test_that("bad intervals are refused, with their patient", {
  skip_if_not_installed("survival")
  set.seed(5)
  d <- dying_visits(100)
  row <- which(d$visit == 3)[1] - 1
  refit <- function(name, value, censoring = censoring_weights(~A, horizon = 3)) {
    d[[name]][row] <- value
    ats_dwols(Surv(start, stop, event), A ~ lab, ~lab, ~1, d, visits = by_visit(id, visit, TRUE), censoring = censoring)
  }
  refused <- function(code, problem) {
    expect_error(code, paste(problem, "for patient", d$id[row]), class = "pats_error_visits")
  }
  refused(refit("stop", 2.5), "overlap")
  refused(refit("stop", 1.5), "gap")
  refused(refit("event", 1), "follows the event")
  refused(suppressWarnings(refit("stop", 1)), "no length")
  expect_error(refit("A", 1, NULL), "censoring_weights[(]~ A, horizon", class = "pats_error_censoring")
})

test_that("a missing value at one visit says what it costs, and its remedy keeps the rest", {
  skip_on_cran()
  set.seed(6)
  model <- visits_model(150)
  d <- model$data
  model$data$lab[d$id == 7 & d$visit == 2] <- NA
  visits <- sum(d$id == 7)
  pattern <- paste0("1 of 150 patients [(]with all ", visits, " of their visits.*patient 7 at visit 2.*!is.na[(]lab[)]")
  expect_warning(fit <- do.call(pats, c(model, na.action = "na.exclude")), pattern, class = "pats_warning_missing")
  expect_equal(coef(fit), coef(fit_with(model, data = d[d$id != 7, ])))
  expect_equal(is.na(predict(fit)), d$id == 7)
  expect_no_warning(kept <- do.call(pats, c(model, eligible = ~ !is.na(lab))))
  expect_equal(c(nobs(kept), sum(is.na(predict(kept)))), c(150, 1))
})

test_that("a saved fit of visits opens, predicts and refits", {
  skip_on_cran()
  set.seed(7)
  make <- function(d, who) {
    pats_ce_dwols(
      Y, A ~ lab, ~ lab + previous(A), ~ lab + previous(A), ~ previous(A), d, visits = by_visit(who, visit, TRUE)
    )
  }
  d <- visits_model(150)$data
  fit <- make(d, "id")
  opened <- unserialize(serialize(fit, NULL))
  expect_equal(predict(opened, d, type = "blip"), predict(fit, type = "blip"))
  expect_equal(coef(quietly(update(opened))), coef(fit))
})

three_visits <- function() {
  set.seed(1)
  d <- data.frame(id = rep(1:200, each = 3), v = 1:3, x = rnorm(600), A = rbinom(600, 1, 0.5), y = rnorm(600))
  last <- d$v == 3
  cbind(d, from = 30 * (d$v - 1), to = 30 * d$v - 20 * runif(600) * last, status = last * sample(0:2, 600, TRUE))
}

test_that("a second argument of previous() that looks like a lag is queried, and the advice runs", {
  d <- three_visits()
  fit <- function(blip, data = d) {
    pats_ce_dwols(y, A ~ 1, blip, blip, ~1, data, visits = by_visit(id, v, total = "each"))
  }
  expect_warning(fit(~ previous(A, 2)), "not as a lag", class = "pats_warning_previous")
  expect_no_warning(fit(~ previous(A, first = 2)))
  by_hand <- transform(d, earlier = ifelse(v == 3, c(0, 0, head(A, -2)), 0))
  expect_equal(coef(fit(~ previous(previous(A)))), coef(fit(~earlier, by_hand)))
})

test_that("Surv(start, stop, event) has its status checked whatever its `type`, and one unit of time", {
  d <- three_visits()
  fit <- function(outcome) {
    quietly(pats_ce_dwols(
      outcome, A ~ 1, ~x, ~x, ~x, d,
      visits = by_visit(id, v, shared = TRUE), censoring = censoring_weights(~x, horizon = 85)
    ))
  }
  expect_error(fit(~ survival::Surv(from, to, status, type = "counting")), "status == 2", class = "pats_error_outcome")
  expect_error(fit(~ survival::Surv(event = status, from, to)), "status == 2", class = "pats_error_outcome")
  d$opened <- as.difftime(86400 * d$from, units = "secs")
  d$closed <- as.difftime(d$to, units = "days")
  in_days <- fit(~ survival::Surv(from, to, status > 0))
  expect_equal(coef(fit(~ survival::Surv(opened, closed, status > 0))), coef(in_days))
})

test_that("embedded regimes of long data advise previous(), which then satisfies them", {
  d <- subset(three_visits(), v < 3)
  said <- function(blip) {
    fit <- quietly(pats_ce_dwols(y, A ~ 1, blip, blip, ~1, d, visits = by_visit(id, v, total = "sum")))
    capture_messages(pats_value(fit, rules = "embedded", seed = 1))
  }
  expect_match(said(~x), "it lacks `previous(A)`", fixed = TRUE, all = FALSE)
  expect_no_match(c("", said(~ x + previous(A))), "it lacks")
})

test_that("a model of drop-out warns if the patients who left have no missing outcome to mark it", {
  set.seed(1)
  d <- data.frame(id = rep(1:200, each = 3), visit = 1:3, x = rnorm(600), A = rbinom(600, 1, 0.5), y = rnorm(600))
  d <- d[d$id > 40 | d$visit < 3, ]
  marked <- transform(d, y = replace(y, id <= 40 & visit == 2, NA))
  layouts <- list(
    by_visit(id, visit, shared = TRUE, total = "sum"), by_visit(id, visit, total = "sum"),
    by_visit(id, visit, total = "each")
  )
  for (visits in layouts) {
    fit <- function(data) pats_ce_dwols(y, A ~ 1, ~x, ~x, ~x, data, visits = visits, censoring = dropout_weights(~x))
    expect_true(warns(fit(d), "pats_warning_unmarked_dropout"))
    expect_false(warns(fit(marked), "pats_warning_unmarked_dropout"))
    expect_false(warns(fit(d[d$id > 40, ]), "pats_warning_unmarked_dropout"))
  }
})
