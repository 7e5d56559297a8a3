skip_if_not_installed("survival")

two_spells <- process_model("survival", 600)
with_weights <- function(...) censoring_weights(list(~Z1, ~ Z2 + A2), ..., start = list(NULL, ~start2))

# Whole months, so that events and censorings tie.
colon <- transform(subset(survival::colon, etype == 2), months = ceiling(time / 30), w = 1 + id %% 3)
colon$ending <- factor(colon$status * (1 + colon$node4), 0:2, c("censored", "other", "cancer"))
by_arm <- list(
  outcome = ~ survival::Surv(months, status), treatment = rx ~ 1, treatment_free = ~1, blip = ~1, tailor = ~1,
  data = colon, variance = "sandwich"
)

test_that("horizons give the reference values", {
  for (case in c("survival", "colon_km", "rotterdam_rmst", "rotterdam_survival")) expect_reference_values(case)
  expect_same_fit(fit_with(two_spells, eligible = list(NULL, ~ !is.na(start2))), fit_with(two_spells))
})

test_that("Kaplan-Meier weights by arm give survfit()'s differences, on tied times", {
  expect_difference <- function(arms, ..., outcome = by_arm$outcome) {
    fit <- fit_with(by_arm, outcome = outcome, weights = "w", censoring = censoring_weights(~rx, "km", ...))
    expect_within(coef(fit), arms[-1] - arms[1], 1e-10)
  }
  for (horizon in c(70, 76.5, 80)) {
    curves <- survival::survfit(survival::Surv(months, status) ~ rx, colon, weights = w)
    expect_difference(summary(curves, rmean = horizon)$table[, "rmean"], horizon = horizon)
    expect_difference(summary(curves, horizon)$surv, horizon = horizon + 0.25, scale = "survival")
    curves <- survival::survfit(survival::Surv(months, ending) ~ rx, colon, weights = w)
    outcome <- ~ survival::Surv(months, ending)
    lost <- summary(curves, rmean = horizon)$table[7:9, "rmean"]
    expect_difference(-lost, horizon = horizon, cause = "cancer", outcome = outcome)
    incidence <- summary(curves, horizon)$pstate[, 3]
    expect_difference(-incidence, horizon = horizon, cause = "cancer", scale = "survival", outcome = outcome)
  }
})

test_that("the Cox model is coxph()'s, with weights and strata", {
  fit <- fit_with(
    by_arm,
    weights = "w", censoring = censoring_weights(~ age + rx + strata(sex, node4), horizon = 85)
  )
  # Known outcomes leave the risk set first.
  d <- transform(colon, lost = status == 0 & months < 85)
  d$u <- pmin(d$months, 85) - 0.5 * !d$lost
  strata <- survival::strata
  peer <- survival::coxph(
    survival::Surv(u, lost) ~ age + rx + strata(sex, node4), d, weights = w, ties = "breslow", eps = 1e-11
  )
  expect_within(fit$censoring$reports[[1]]$coefficients[-1], coef(peer), 1e-8)
  expected <- (d$lost - residuals(peer))[!d$lost]
  expect_within(log(fit$censoring$weight[!d$lost]), expected, 1e-8)
  expect_within(-log(uncensored_probability(fit, 1)[!d$lost]), expected, 1e-8)
})

test_that("the sandwich is the numerical derivative, and a replicate a fresh fit", {
  skip_on_cran()
  small <- with_columns(process_model("survival", 260), time = ceiling(time * 4) / 4)
  for (method in all_methods) {
    expect_differentiated(fit_with(small, method = method, variance = "sandwich"))
    expect_fresh_replicates(two_spells, method = method)
  }
  others <- list(
    with_weights("km", horizon = 4, scale = "survival"), with_weights("weibull", horizon = 4),
    with_weights("lognormal", horizon = 4),
    censoring_weights(list(~ X1 + strata(Z1), ~ A2 + strata(Z2)), horizon = 4, start = list(NULL, "start2"))
  )
  for (censoring in others) {
    fit <- fit_with(small, censoring = censoring, cluster = rep(1:65, 4), weights = 1 + small$data$X1)
    expect_differentiated(fit)
    weights <- at_stage(fit$censoring$weight[, 2], fit$stages[[2]])
    expect_within(1 / uncensored_probability(fit, 2)[weights > 0], weights[weights > 0], 1e-9)
    expect_fresh_replicates(two_spells, censoring = censoring)
  }
  expect_fresh_replicates(two_spells, censoring = with_weights(horizon = 5, truncate = 0.9))
})

test_that("a stage begun at the horizon has no decision", {
  late <- with_columns(two_spells, start2 = ifelse(time > 5 & X2 == 1 & Z1 == 1, 5, start2))
  never <- with_columns(late, A2 = ifelse(start2 == 5, NA, A2), start2 = ifelse(start2 == 5, NA, start2))
  expect_same_fit(fit_with(late), fit_with(never))
})

test_that("everything that reads a fit works, in the user's units", {
  skip_on_cran()
  expect_readable(fit_with(two_spells))
  arms <- replace(by_arm, c("treatment", "blip", "tailor"), list(rx ~ age, ~ sex + node4, ~sex))
  fit <- fit_with(arms, censoring = censoring_weights(~ rx + age, horizon = 60))
  expect_readable(fit)
  expect_output(print(fit), "difference in restricted mean survival time to 60 months")
  expect_output(print(pats_value(fit, seed = 1)), "Restricted mean survival time to 60 months")
  expect_same_fit(quietly(update(fit, censoring = censoring_weights(~., horizon = 60))), fit)
  doses <- with_columns(process_model("dose", 200), time = exp(Y / 5), event = seq_along(Y) %% 4 > 0)
  expect_differentiated(fit_with(doses, outcome = two_spells$outcome, censoring = censoring_weights(~D, horizon = 5)))
})

test_that("the value of observed care is the Kaplan-Meier mean", {
  value <- pats_value(fit_with(by_arm, censoring = censoring_weights(~1, "km", horizon = 80)), seed = 1)
  peer <- summary(survival::survfit(survival::Surv(months, status) ~ 1, colon), rmean = 80)$table
  expect_equal(value$estimate[6], peer[["rmean"]])
  expect_equal(value$std.error[6], peer[["se(rmean)"]], tolerance = 0.005)
})

test_that("a horizon that the follow-up cannot answer is refused", {
  skip_on_cran()
  to <- function(..., data = colon) fit_with(by_arm, data = data, censoring = censoring_weights(...), quiet = FALSE)
  expect_report(fit_with(by_arm), "pats_error_censoring")
  expect_report(to(~rx, horizon = 200), "pats_error_horizon")
  expect_report(to(~rx, horizon = 0.5), "pats_error_horizon")
  short <- transform(colon, status = status * (sex == 0 | months <= 40), months = pmin(months, 200 - 160 * sex))
  expect_report(to(~sex, "km", horizon = 60, data = short), "pats_error_horizon")
  expect_error(to(~ strata(sex), horizon = 60, data = short), "sex = 1", class = "pats_error_horizon")
  expect_report(to(~sex, horizon = 60, data = short), "pats_warning_censoring_weights")
  expect_report(to(~ sqrt(age), "km", horizon = 60), "pats_error_censoring")
  expect_report(to(~rx, "logistic", horizon = 60), "pats_error_argument")
  expect_report(to(~rx, cause = "cancer"), "pats_error_argument")
  expect_report(to(~rx, horizon = 60, cause = "cancer"), "pats_error_censoring")
  expect_report(fit_with(by_arm, outcome = ~ survival::Surv(months, ending)), "pats_error_censoring")
  expect_report(fit_with(by_arm, outcome = ~ survival::Surv(0 * months, months, status)), "pats_error_outcome")
  expect_report(
    fit_with(by_arm, outcome = ~ survival::Surv(months, months + 1, type = "interval2")), "pats_error_outcome"
  )
})

test_that("starts that cannot be are refused", {
  row <- which(!is.na(two_spells$data$start2))[1]
  for (start in c(-1, 100, NA)) {
    expect_report(fit_with(with_columns(two_spells, start2 = replace(start2, row, start))), "pats_error_censoring")
  }
  expect_report(fit_with(two_spells, censoring = NULL), "pats_error_censoring")
  expect_report(fit_with(two_spells, censoring = censoring_weights(list(~1, ~1), horizon = 5)), "pats_error_censoring")
  expect_report(fit_with(two_spells, pseudo_outcome = "published"), "pats_error_argument")
  later <- censoring_weights(list(~A2, ~1), horizon = 5, start = list(NULL, ~start2))
  expect_report(fit_with(two_spells, censoring = later), "pats_error_leak")
})

test_that("those who refuse a stage are censored as their own group", {
  skip_on_cran()
  study <- withr::with_seed(1, shared_processes()$refusers(40000))
  survival <- function(maker, ...) {
    censoring <- maker(study$censoring, "km", horizon = 12, scale = "survival", start = list(NULL, ~began), ...)
    fit <- fit_with(study$arguments, eligible = list(NULL, ~agreed), censoring = censoring)
    rev(pats_effects(fit, stage = 1, scale = "mean")$estimate)
  }
  expect_within(survival(censoring_weights), study$truth, 0.015)
  expect_within(survival(censoring_augmented), study$truth, 0.015)
  expect_lt(survival(censoring_weights, corrected = FALSE)[1], study$truth[1] - 0.025)
  small <- withr::with_seed(1, shared_processes()$refusers(200))$arguments
  small$eligible <- list(NULL, ~agreed)
  small$censoring <- censoring_weights(study$censoring, horizon = 6, start = list(NULL, ~began))
  expect_differentiated(fit_with(small))
})

test_that("if all who refuse are censored, those who agreed stand in for them", {
  skip_on_cran()
  study <- withr::with_seed(1, shared_processes()$refusers(40000))
  model <- with_columns(
    study$arguments, time = ifelse(!agreed & !is.na(began), 1, time), event = event & (agreed | is.na(began))
  )
  model$eligible <- list(NULL, ~agreed)
  settings <- list(horizon = 12, scale = "survival", start = list(NULL, ~began))
  for (maker in c(censoring_weights, censoring_augmented)) {
    model$censoring <- do.call(maker, c(list(study$censoring, "km"), settings))
    expect_within(rev(pats_effects(fit_with(model), stage = 1, scale = "mean")$estimate), study$truth, 0.015)
  }
  model$censoring <- do.call(censoring_augmented, settings)
  expect_report(fit_with(model, quiet = FALSE), "pats_message_withdrawn")
  expect_differentiated(fit_with(model, subset = 1:200))
})
