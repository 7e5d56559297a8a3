d <- cohort(1, 800)
new <- cohort(2, 800)
fit <- pats_ce_dwols(Y, drug ~ 1, ~X, ~X, ~X, d)
km <- function(...) censoring_weights(~A, "km", horizon = 24, ...)
timed <- function(d, units) transform(d, t = as.difftime(t * c(weeks = 1, days = 7)[[units]], units = units))
value <- function(fit, ...) quietly(pats_value(fit, seed = 1, ...))

test_that("a cohort whose treatment is text has the fit's reference", {
  rules <- list(mine = ~ X == 1)
  found <- value(fit, newdata = transform(new, drug = as.character(drug)), rules = rules)
  expect_identical(found, value(fit, newdata = new, rules = rules))
  expect_identical(found$treatment[3], "active")
  expect_gt(found$conf.low[6], 0.3)
  expect_report(value(fit, newdata = transform(new, drug = A)), "pats_error_unseen_level")
  expect_report(quietly(value(fit, newdata = transform(new, drug = toupper(drug)))), "pats_error_treatment")
  expect_report(value(fit, newdata = transform(new, X = c("no", "yes")[X + 1])), "pats_error_type")
})

test_that("a cohort's times, statuses and outcome levels are the fit's", {
  skip_on_cran()
  weekly <- ats_dwols(Surv(t, ev), A ~ 1, ~X, ~X, timed(d, "weeks"), censoring = km())
  expect_equal(value(weekly, newdata = timed(new, "days")), value(weekly, newdata = timed(new, "weeks")))
  stored <- function(d, levels, units) {
    d$time <- survival::Surv(timed(d, units)$t, factor(d$what, levels))
    d
  }
  levels <- c("ongoing", "relapse", "death")
  competing <- quietly(
    update(weekly, outcome = time, data = stored(d, levels, "weeks"), censoring = km(cause = "death"))
  )
  expect_equal(
    value(competing, newdata = stored(new, rev(levels), "days")),
    value(competing, newdata = stored(new, levels, "weeks"))
  )
  answered <- function(d, levels) transform(d, well = factor(ifelse(Y > 0, "yes", "no"), levels))
  binary <- quietly(pats_ce_dwols(well, drug ~ 1, ~X, ~X, ~X, answered(d, c("no", "yes"))))
  expect_identical(
    value(binary, newdata = answered(new, c("yes", "no"))), value(binary, newdata = answered(new, c("no", "yes")))
  )
})

test_that("row numbers in `subset` do not reach a cohort, and a condition does", {
  observed <- function(fit) value(fit, newdata = new)$estimate[5]
  expect_equal(observed(update(fit, subset = 1:100)), mean(new$Y))
  some <- 1:100
  expect_equal(observed(update(fit, subset = -some)), mean(new$Y))
  expect_equal(observed(update(fit, subset = Z > 0)), mean(new$Y[new$Z > 0]))
  expect_equal(observed(update(fit, subset = which(Z > 0))), mean(new$Y[new$Z > 0]))
})

test_that("sorted rows are matched to their patients, or refused", {
  sorted <- d[order(d$t), ]
  rules <- list(mine = ~ marker == 1)
  for (data in list(sorted, `rownames<-`(sorted, NULL), transform(sorted, X = X + 0))) {
    expect_identical(value(fit, rules = rules, data = data), value(fit, rules = rules, data = d))
    expect_identical(augment(fit, data = data)$.recommendation, augment(fit)$.recommendation[order(d$t)])
    expect_identical(pats_balance(fit, covariates = ~Z, data = data), pats_balance(fit, covariates = ~Z, data = d))
  }
  expect_report(augment(fit, data = new), "pats_error_rows")
  expect_report(augment(fit, data = d["marker"]), "pats_warning_rows")
  expect_identical(augment(fit, data = transform(d, Y = -Y))$.blip, augment(fit)$.blip)
  # Many patients are alike in all that this fit holds, so only their row names can tell.
  alike <- update(fit, outcome = ev)
  expect_identical(
    value(alike, rules = list(z = ~ Z > 0), data = sorted), value(alike, rules = list(z = ~ Z > 0), data = d)
  )
  expect_error(augment(alike, data = `rownames<-`(sorted, NULL)), class = "pats_error_rows")
})

test_that("update() keeps the fit's reference and units, and says so", {
  flipped <- transform(new, drug = relevel(drug, "active"))
  expect_report(update(fit, data = flipped), "pats_message_update")
  expect_identical(coef(quietly(update(fit, data = flipped))), coef(update(fit, data = new)))
  expect_equal(coef(eval(update(fit, data = flipped, evaluate = FALSE))), -coef(update(fit, data = new)))
  weekly <- ats_dwols(Surv(t, ev), A ~ 1, ~X, ~X, timed(d, "weeks"), censoring = km())
  expect_equal(coef(quietly(update(weekly, data = timed(d, "days")))), coef(weekly))
  expect_named(coef(update(fit, data = transform(d, X = factor(X)))), c("drug", "drug:X1"))
})

test_that("no order of levels, rows or columns, and no unit, changes a result", {
  skip_on_cran()
  draw <- function(seed) {
    d <- cohort(seed, 400)
    d$site <- factor(c("east", "north", "west")[1 + (d$mg > 3) + (d$mg > 6)], c("north", "west", "east"))
    d$grade <- cut(d$Z, c(-Inf, -0.5, 0.5, Inf), c("low", "mid", "high"), ordered_result = TRUE)
    d$wait <- as.difftime(d$mg + d$A2, units = "weeks")
    d$pair <- cbind(u = d$Z^2, v = d$X)
    d
  }
  disguise <- function(d, rows) {
    for (name in c("site", "grade", "drug")) {
      d[[name]] <- if (runif(1) < 0.5) as.character(d[[name]]) else factor(d[[name]], sample(levels(d[[name]])))
    }
    units(d$wait) <- sample(c("hours", "days"), 1)
    d$pair <- d$pair[, sample(2)]
    d[rows, sample(ncol(d))]
  }
  first <- draw(3)
  second <- draw(4)
  x <- ~ site + I(grade > "low") + wait + pair
  rules <- list(own = ~ grade >= "mid" & wait > 4 & site != "east", numbered = ~ as.integer(site) == 1)
  fit <- pats_ce_dwols(Y, update(x, drug ~ .), x, x, x, first)
  for (seed in 1:5) {
    withr::local_seed(seed)
    rows <- sample(400)
    expect_equal(predict(fit, disguise(second, rows), type = "blip"), predict(fit, second, type = "blip")[rows])
    expect_equal(
      value(fit, newdata = disguise(second, rows), rules = rules), value(fit, newdata = second[rows, ], rules = rules)
    )
    expect_equal(value(fit, data = disguise(first, rows), rules = rules), value(fit, rules = rules))
    expect_equal(coef(quietly(update(fit, data = disguise(first, rows)))), coef(fit))
    targeted <- function(target) pats_effects(quietly(update(fit, tailor = ~site, target = target)))
    expect_equal(targeted(disguise(second, rows)), targeted(second))
  }
})

test_that("fits of formats 1 and 2 read a cohort with their own levels", {
  saved <- readRDS(test_path("fixtures", "fits-format-2.rds"))$arms$fit
  cohort <- process_model("arms", 400, seed = 5)$data
  expect_identical(value(saved, newdata = transform(cohort, A1 = as.character(A1))), value(saved, newdata = cohort))
  for (saved in readRDS(test_path("fixtures", "fits-format-1.rds"))) {
    fit <- check_fit(saved$fit)
    for (name in names(Filter(is.factor, fit$columns))) {
      text <- as_frame(lapply(fit$columns[name], as.character), nobs(fit))
      expect_identical(levels(read_later(fit, text, "")[[name]]), levels(fit$columns[[name]]))
    }
  }
})
