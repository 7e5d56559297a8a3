# Censoring and drop-out in long data: the clock, and rows with no decision.

# The variables in transform() and by_visit() are columns.
# nolint start: object_usage_linter.

# Up to five visits at irregular times, with decisions at the first and, for most, the third. Censoring follows `lab`,
# and its hazard rises with the time since entry.
irregular_visits <- function(n = 150) {
  d <- data.frame(id = rep(seq_len(n), each = 5), visit = 1:5, lab = rnorm(5 * n), A = rbinom(5 * n, 1, 0.5))
  gap <- runif(5 * n, 0.3, 1.5)
  d$start <- ave(gap, d$id, FUN = function(x) c(0, cumsum(x)[-5]))
  planned <- ifelse(d$visit == 5, 9, d$start + gap)
  death <- d$start + rexp(5 * n, 0.15 * exp(0.4 * d$lab - 0.3 * d$A))
  lost <- sqrt(d$start^2 + rexp(5 * n, 0.05 * exp(0.5 * d$lab)))
  d <- transform(d, stop = pmin(planned, death, lost), event = +(death < pmin(planned, lost)))
  d <- transform(d, due = visit == 1 | (visit == 3 & runif(5 * n) < 0.8), high = lab > 0, g = id %% 2)
  d <- transform(d, w = 0.5 + id %% 3 / 1.7, site = id %% 40, censored = lost < pmin(planned, death, 3))
  d[ave(d$stop < planned, d$id, FUN = cumsum) - (d$stop < planned) == 0, ]
}

irregular_fit <- function(d, censoring, shared = FALSE, ...) {
  model <- list(
    outcome = ~ Surv(start, stop, event), treatment = A ~ lab, treatment_free = ~ lab + g, blip = ~ lab + g,
    tailor = ~g, data = d, eligible = ~due, visits = by_visit(id, visit, shared), censoring = censoring
  )
  fit_with(model, ...)
}

# The rows before the horizon of 3, with their stage and their times `from` and `to` since it began.
counting_rows <- function(d, shared) {
  d <- d[d$start < 3, ]
  d$stage <- if (shared) 1 else ave(d$visit * d$due, d$id, FUN = cummax)
  origin <- ave(d$start, paste(d$id, d$stage), FUN = min)
  cbind(d, from = d$start - origin, to = pmin(d$stop, 3) - origin)
}

# Compares the first stage's weights with those from each row's cumulative hazard of censoring.
expect_row_weights <- function(fit, d, shared, hazard, tolerance = 1e-7) {
  rows <- counting_rows(d, shared)
  rows$hazard <- unsplit(lapply(split(rows, rows$stage), hazard), rows$stage)
  expected <- exp(rowsum(rows$hazard, rows$id)) * (rowsum(+rows$censored, rows$id) == 0)
  expect_within(take_rows(ipc_weights(fit, 1), patient_rows(fit)), c(expected), tolerance)
  found <- unlist(lapply(seq_along(fitted_intervals(fit)), uncensored_probability, fit = fit))
  rows <- rows[order(rows$stage), ]
  expect_within(-log(found[!rows$censored]), rows$hazard[!rows$censored], tolerance)
}

# Stage 2 of irregular_visits() has no decision, so the staged fits give it to half of the patients.
staged_visits <- function(n = 200) {
  transform(irregular_visits(n), due = due | (visit == 2 & g == 1 | visit == 2 & id %% 4 == 0))
}

test_that("Cox and Kaplan-Meier weights are those of counting-process rows", {
  skip_if_not_installed("survival")
  set.seed(1)
  d <- staged_visits(300)
  strata <- survival::strata
  cox <- function(rows) {
    formula <- survival::Surv(from, to, censored) ~ lab + A + strata(high)
    peer <- survival::coxph(formula, rows, w, ties = "breslow", eps = 1e-11, robust = FALSE)
    rows$censored - residuals(peer)
  }
  km <- function(rows) {
    unsplit(lapply(split(rows, rows$high), function(own) {
      curve <- survival::survfit(survival::Surv(from, to, censored) ~ 1, own, weights = w, timefix = FALSE)
      hazard <- stats::stepfun(curve$time, c(0, -log(curve$surv)))
      hazard(own$to) - hazard(own$from)
    }), rows$high)
  }
  for (shared in c(TRUE, FALSE)) {
    fit <- irregular_fit(d, censoring_weights(~ lab + A + strata(high), horizon = 3), shared, weights = ~w)
    expect_row_weights(fit, d, shared, cox)
    by_strata <- irregular_fit(d, censoring_weights(~high, "km", horizon = 3), shared, weights = ~w)
    expect_row_weights(by_strata, d, shared, km)
    shuffled <- d[sample(nrow(d)), ]
    expect_equal(coef(quietly(update(fit, data = shuffled))), coef(fit))
  }
})

test_that("a visit that is tied with a censoring leaves the patient at risk in their earlier row", {
  skip_if_not_installed("survival")
  set.seed(2)
  d <- dying_visits(400, lost = 0.15)
  d <- transform(d, censored = !event & stop < start + 1 & start < 3, due = visit == 1, g = id %% 2)
  d$stop[d$censored] <- d$start[d$censored] + 1
  d$censored[d$stop == 3] <- FALSE
  cox <- function(rows) {
    peer <- survival::coxph(survival::Surv(from, to, censored) ~ lab, rows, ties = "breslow", eps = 1e-11)
    rows$censored - residuals(peer)
  }
  for (shared in c(TRUE, FALSE)) {
    expect_row_weights(irregular_fit(d, censoring_weights(~lab, horizon = 3), shared), d, shared, cox)
  }
})

test_that("Weibull and log-normal weights maximise the left-truncated likelihood", {
  skip_on_cran()
  skip_if_not_installed("survival")
  set.seed(3)
  d <- staged_visits(300)
  tails <- list(weibull = function(z) -exp(z), lognormal = function(z) pnorm(-z, log.p = TRUE))
  densities <- list(weibull = function(z) z - exp(z), lognormal = function(z) dnorm(z, log = TRUE))
  for (model in names(tails)) {
    plain <- function(rows) {
      z <- function(time, p) (log(time) - p[1] - p[2] * rows$lab) / exp(p[3])
      deviance <- function(p) {
        exit <- ifelse(rows$censored, densities[[model]](z(rows$to, p)) - p[3], tails[[model]](z(rows$to, p)))
        -sum(rows$w * (exit - tails[[model]](z(rows$from, p))))
      }
      p <- optim(c(1, 0, 0), deviance, method = "BFGS", control = list(reltol = 1e-15, ndeps = rep(1e-5, 3)))$par
      tails[[model]](z(rows$from, p)) - tails[[model]](z(rows$to, p))
    }
    for (shared in c(TRUE, FALSE)) {
      fit <- irregular_fit(d, censoring_weights(~lab, model, horizon = 3), shared, weights = ~w)
      expect_row_weights(fit, d, shared, plain, 1e-4)
    }
  }
})

# Every way to allow for censoring in rows.
row_censorings <- function(shared, truncate = 1) {
  formulas <- list(cox = ~ lab + strata(A), km = ~high, weibull = ~ lab + A, lognormal = ~lab)
  unlist(recursive = FALSE, lapply(c(censoring_weights, if (!shared) censoring_augmented), function(maker) {
    Map(maker, formulas, names(formulas), truncate, 3)
  }))
}

# Visits with decisions at the first two, whose patients drop out by each visit's own `lab`.
dropout_rows <- function(n) {
  d <- data.frame(id = rep(seq_len(n), each = 4), visit = 1:4, lab = rnorm(4 * n), A = rbinom(4 * n, 1, 0.5))
  d <- transform(d, due = visit == 1 | (visit == 2 & id %% 3 > 0), g = id %% 2, w = 0.5 + id %% 3 / 1.7)
  d$Y <- ave(d$lab + d$A * d$due, d$id, FUN = sum) + rnorm(n)[d$id]
  leaves <- rbinom(4 * n, 1, plogis(-2 + 0.7 * d$lab * d$A))
  d$Y[ave(leaves, d$id, FUN = sum) > 0] <- NA
  d <- transform(d, leaves = leaves)
  d[ave(leaves, d$id, FUN = cumsum) - leaves == 0, ]
}

test_that("the sandwich is that of the numerical derivatives", {
  skip_on_cran()
  skip_if_not_installed("survival")
  set.seed(4)
  d <- staged_visits(200)
  for (censoring in row_censorings(FALSE)) {
    expect_differentiated(irregular_fit(d, censoring, weights = ~w, cluster = ~site))
  }
  # With one decision a shared rule has no effect on its own estimates.
  for (censoring in row_censorings(TRUE)) {
    expect_differentiated(irregular_fit(d, censoring, TRUE, weights = ~w, cluster = ~site, eligible = ~ visit == 1))
  }
  d <- dropout_rows(200)
  for (maker in c(dropout_weights, dropout_augmented)) {
    expect_differentiated(irregular_fit(d, maker(~ lab * A), outcome = ~Y, weights = ~w, cluster = ~ id %% 40))
  }
})

test_that("a replicate is the refit of its resample", {
  skip_on_cran()
  skip_if_not_installed("survival")
  expect_refits <- function(fit) {
    counts <- core_resample_counts(core_run(5, nobs(fit), 1), nobs(fit))
    # The resample keeps the fit's cuts, so it is given to the core as weights.
    fit$input$included <- as.double(counts[row_patients(fit) %||% TRUE])
    refit <- stacked_coefficients(core_fit(fit, FALSE)$stages)
    fit$input$included <- NULL
    expect_within(core_bootstrap(fit, core_run(5, nobs(fit), 8))[1, ], refit, 1e-6)
  }
  set.seed(5)
  d <- staged_visits(300)
  for (shared in c(TRUE, FALSE)) {
    for (censoring in c(row_censorings(shared), row_censorings(shared, 0.9))) {
      expect_refits(irregular_fit(d, censoring, shared))
    }
  }
  for (maker in c(dropout_weights, dropout_augmented)) {
    expect_refits(irregular_fit(dropout_rows(300), maker(~ lab * A), outcome = ~Y))
  }
})

test_that("cutting follow-up into rows that change nothing leaves the weights of the wide fit", {
  skip_if_not_installed("survival")
  set.seed(6)
  study <- shared_processes()$closing_date(500)$arguments
  ends <- study$data[!duplicated(study$data$id, fromLast = TRUE), ]
  for (model in c("cox", "km", "weibull", "lognormal")) {
    study$censoring <- censoring_weights(if (model == "km") ~A else ~ x + A, model, 0.95, 10)
    wide <- fit_with(study[!names(study) %in% c("visits", "eligible")], outcome = ~ Surv(time, died), data = ends)
    for (shared in c(TRUE, FALSE)) {
      long <- fit_with(study, visits = by_visit(id, from, shared))
      expect_within(coef(long), coef(wide), 1e-6)
      expect_within(vcov(long, type = "sandwich"), vcov(wide, type = "sandwich"), 1e-6)
      last <- if (shared) !duplicated(study$data$id[study$data$from < 10], fromLast = TRUE)
      expect_within(take_rows(completion_probability(long, 1), last), completion_probability(wide, 1), 1e-6)
    }
  }
})

test_that("observed care in the PBC trial's visits has the Kaplan-Meier restricted mean", {
  skip_if_not_installed("survival")
  d <- transform(survival::pbcseq, years = futime / 365.25, at = day / 365.25, died = status == 2)
  fit <- quietly(ats_dwols(
    Surv(years, died), trt ~ 1, ~1, ~1, d,
    eligible = day == 0, visits = by_visit(id, day, shared = TRUE),
    censoring = censoring_weights(~1, "km", horizon = 10, start = ~at)
  ))
  curve <- survival::survfit(survival::Surv(years, died) ~ 1, d[d$day == 0, ])
  value <- quietly(pats_value(fit, seed = 1))
  expected <- summary(curve, rmean = 10)$table[["rmean"]]
  expect_equal(value$estimate[value$strategy == "observed care"], expected, tolerance = 0.002)
})

test_that("the augmentation's regressions see a row's own covariates", {
  skip_on_cran()
  skip_if_not_installed("survival")
  set.seed(7)
  study <- shared_processes()$progression(20000)$arguments
  effect <- function(maker, formula) coef(fit_with(study, censoring = maker(formula, horizon = 36)))
  expect_lt(abs(effect(censoring_weights, ~ progressed * A)), 1)
  # Without the treatment the model of censoring is wrong, which only the regressions can mend.
  expect_gt(abs(effect(censoring_weights, ~progressed)), 2)
  expect_lt(abs(effect(censoring_augmented, ~progressed)), 0.7)
  names(study)[names(study) == "treatment_free"] <- "covariates"
  crossfitted <- c(study[names(study) != "blip"], list(learner = learner_glm(), seed = 1))
  expect_lt(abs(coef(quietly(do.call(pats_crossfit, crossfitted)))), 0.7)
})

test_that("drop-out after a row with no decision follows that row's covariates", {
  set.seed(8)
  expect_logistic <- function(d, model) {
    fit <- irregular_fit(d, dropout_weights(~ lab * A), outcome = ~Y)
    stays <- unsplit(lapply(split(d, model), function(rows) {
      x <- cbind(model.matrix(~ lab * A, rows), outer(rows$visit, unique(rows$visit)[-1], `==`))
      glm.fit(x, 1 - rows$leaves, family = binomial(), control = list(epsilon = 1e-13))$fitted.values
    }), model)
    expect_within(ipc_weights(fit, 1), c(exp(-rowsum(log(stays), d$id)) * (rowsum(d$leaves, d$id) == 0)), 1e-7)
  }
  d <- dropout_rows(2000)
  expect_logistic(d, paste(ave(d$visit * d$due, d$id, FUN = cummax), d$visit))
  # Where few leave, the later visits share their slopes.
  d <- transform(dropout_rows(170), due = visit == 1)
  expect_logistic(d, d$due)
})

test_that("a last visit that only records the outcome changes nothing, whether or not those who left have its row", {
  set.seed(9)
  d <- subset(dropout_rows(400), visit == 1)
  final <- transform(d, visit = 2, due = FALSE, lab = ifelse(is.na(Y), NA, Y))
  for (maker in c(dropout_weights, dropout_augmented)) {
    fit <- function(d, ...) irregular_fit(d, maker(~lab), outcome = ~Y, ...)
    expect_equal(coef(fit(rbind(d, na.omit(final)))), coef(fit(d)))
    expect_equal(coef(fit(rbind(d, final))), coef(fit(d)))
  }
  expect_message(fit(rbind(d, final), quiet = FALSE), "no `lab`", class = "pats_message_missed")
})

test_that("a value that a row with no decision lacks is carried forward, and that is said", {
  skip_if_not_installed("survival")
  set.seed(10)
  d <- transform(irregular_visits(300), due = visit == 1)
  filled <- transform(d, lab = ifelse(visit == 3, c(0, head(lab, -1)), lab), A = ave(A, id, FUN = function(x) x[1]))
  d <- transform(d, lab = replace(lab, visit == 3, NA), A = replace(A, !due, NA))
  for (shared in c(TRUE, FALSE)) {
    fit <- function(d, formula, ...) irregular_fit(d, censoring_weights(formula, horizon = 3), shared, ...)
    expect_equal(coef(fit(d, ~ lab + A)), coef(fit(filled, ~ lab + A)))
    expect_match(capture_warnings(suppressMessages(fit(d, ~ lab + A, quiet = FALSE))), "`lab`.*carried", all = FALSE)
    expect_message(suppressWarnings(fit(d, ~ g + A, quiet = FALSE)), class = "pats_message_carried")
  }
})

test_that("a model that misses how fast the rows with no decision lose patients is pointed out", {
  skip_if_not_installed("survival")
  set.seed(11)
  study <- shared_processes()$progression()$arguments
  said <- function(formula, shared) {
    study[c("censoring", "visits")] <- list(censoring_weights(formula, horizon = 36), by_visit(id, from, shared))
    capture_warnings(suppressMessages(do.call(pats, study)))
  }
  for (shared in c(TRUE, FALSE)) {
    expect_match(said(~A, shared), "in the rows with no decision, .* are censored", all = FALSE)
    right <- said(~ A * progressed, shared)
    expect_no_match(right, "rows with no decision|Intercept")
    # The treated who progress early have almost no probability of remaining uncensored to the horizon.
    expect_match(right, "under 2%", all = FALSE)
  }
})

# nolint end
