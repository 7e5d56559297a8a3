skip_if_not_installed("survival")

studies <- shared_processes()
two_spells <- process_model("survival", 500)
augment_spells <- function(...) censoring_augmented(list(~Z1, ~ Z2 + A2), ..., start = list(NULL, ~start2))
colon <- transform(subset(survival::colon, etype == 2), months = ceiling(time / 30), w = 1 + id %% 3)
by_arm <- list(
  outcome = ~ survival::Surv(months, status), treatment = rx ~ 1, treatment_free = ~1, blip = ~1, tailor = ~1,
  data = colon, variance = "sandwich"
)

test_that("augmented outcomes give the reference values", {
  for (case in paste0(c("interim", "dropout", "survival", "colon", "rotterdam"), "_augmented")) {
    expect_reference_values(
      case, c(grep("integrate", all_methods, invert = TRUE, value = TRUE), "aipw_dwols", "aipw_gest")
    )
  }
})

test_that("Kaplan-Meier by arm, with no covariate, gives survfit()'s differences", {
  curves <- survival::survfit(survival::Surv(months, status) ~ rx, colon, weights = w)
  found <- function(...) coef(fit_with(by_arm, weights = "w", censoring = censoring_augmented(model = "km", ...)))
  against_first <- function(x) x[-1] - x[1]
  expect_within(found(horizon = 80), against_first(summary(curves, rmean = 80)$table[, "rmean"]), 1e-10)
  expect_within(found(horizon = 76.5, scale = "survival"), against_first(summary(curves, 76.5)$surv), 1e-10)
  ending <- factor(colon$status * (1 + colon$node4), 0:2, c("censored", "other", "cancer"))
  incidence <- summary(survival::survfit(survival::Surv(months, ending) ~ rx, colon), 80)$pstate[, 3]
  censoring <- censoring_augmented(~rx, "km", horizon = 80, scale = "survival", cause = "cancer")
  fit <- fit_with(by_arm, outcome = survival::Surv(colon$months, ending), censoring = censoring)
  expect_within(coef(fit), -against_first(incidence), 1e-10)
})

test_that("a Weibull model's outcome is the chain written out, capped or not", {
  study <- withr::with_seed(1, studies$newer_drug(400))$arguments
  d <- transform(study$data, u = pmin(time, 5), lost = !event & time < 5)
  peer <- survival::survreg(survival::Surv(u, lost) ~ A + Z, d, control = list(rel.tolerance = 1e-12))
  x <- model.matrix(~ A * (X + Z), d)
  cuts <- c(0, quantile(d$u[d$lost], 1:19 / 20, type = 1), Inf)
  for (truncate in c(1, 0.9)) {
    uncapped <- function(time) exp((time / exp(peer$linear.predictors))^(1 / peer$scale))
    cap <- if (truncate < 1) quantile(uncapped(d$u)[!d$lost], truncate) else Inf
    inverse <- function(time) pmin(uncapped(time), cap)
    q <- z <- d$u
    for (k in 20:1) {
      here <- d$u >= cuts[k]
      pass <- here & !(d$lost & d$u < cuts[k + 1])
      m <- drop(x %*% solve(crossprod(x[pass, ]) + 10 * cov(x) * 399 / 400, crossprod(x[pass, ], q[pass])))
      z[here] <- (m + pass * (z - m) * inverse(pmin(d$u, cuts[k + 1])) / inverse(cuts[k]))[here]
      q[here] <- m[here]
    }
    fit <- fit_with(study, censoring = censoring_augmented(~ A + Z, "weibull", truncate, 5))
    expect_within(fitted(fit) + residuals(fit), z, 1e-6)
  }
})

test_that("the sandwich is the numerical derivative", {
  skip_on_cran()
  small <- with_columns(process_model("survival", 220), time = ceiling(time * 4) / 4)
  small$weights <- 0.7 + small$data$X1
  for (method in c("ce_dwols", "integrate_gest", "iptw_dwols", "iptw_gest", "aipw_dwols", "ats_gest")) {
    expect_differentiated(
      fit_with(small, method = method, censoring = augment_spells(horizon = 5), variance = "sandwich")
    )
  }
  for (model in c("km", "weibull", "lognormal")) {
    expect_differentiated(fit_with(small, censoring = augment_spells(model, horizon = 4), cluster = rep(1:55, 4)))
  }
  expect_differentiated(fit_with(small, censoring = censoring_augmented(horizon = 4, start = list(NULL, ~start2))))
  visits <- withr::with_seed(1, studies$interim_visit(150))
  expect_differentiated(fit_with(visits$arguments, censoring = dropout_augmented(visits$censoring)))
  doses <- with_columns(process_model("dose", 150), time = exp(Y / 5), event = seq_along(Y) %% 4 > 0)
  expect_differentiated(fit_with(doses, outcome = two_spells$outcome, censoring = censoring_augmented(horizon = 5)))
})

test_that("a replicate refits both models, with the fit's own cuts", {
  skip_on_cran()
  for (censoring in list(augment_spells(horizon = 5), augment_spells("weibull", 0.9, 5), augment_spells("km", 1, 5))) {
    fit <- quietly(pats_bootstrap(fit_with(two_spells, censoring = censoring, variance = "sandwich"), 10, seed = 1))
    rows <- resampled_rows(fit, 10)
    fit$input <- rapply(fit$input, function(x) if (length(x) == nobs(fit)) x[rows] else x, how = "replace")
    expect_within(fit$inference$replicates[10, ], stacked_coefficients(core_fit(fit, FALSE)$stages), 1e-6)
  }
  leaving <- process_model("dropout", 400)
  expect_fresh_replicates(leaving, censoring = dropout_augmented(leaving$censoring$formula), method = "aipw_gest")
})

test_that("with the model of censoring wrong, the truth is still found", {
  study <- withr::with_seed(1, studies$early_loss(30000))
  error <- function(censoring) {
    fit <- fit_with(study$arguments, censoring = censoring)
    (coef(fit)[[1]] - study$truth[1]) / sqrt(vcov(fit)[1])
  }
  expect_lt(abs(error(censoring_augmented(study$censoring, horizon = 5))), 3)
  expect_gt(abs(error(censoring_weights(study$censoring, horizon = 5))), 3)
})

test_that("with no formula, the fit chooses one and says which", {
  skip_on_cran()
  fit <- function(horizon, ...) {
    fit_with(by_arm, treatment_free = ~ age + sex, censoring = censoring_augmented(..., horizon = horizon))
  }
  expect_same_fit(fit(80), fit(80, ~ strata(rx) + age + sex))
  expect_output(print(fit(80)), "the treatment and the predictors of the outcome")
  expect_same_fit(fit(60), fit(60, ~ strata(rx)))
  expect_output(print(fit(60)), "the treatment alone")
  leaving <- process_model("dropout", 1500)
  written <- list(~ A1 + X1 + Z1, ~ A2 + A1 * (X1 + Z1) + X2 + Z2)
  expect_same_fit(
    fit_with(leaving, censoring = dropout_augmented()), fit_with(leaving, censoring = dropout_augmented(written))
  )
})

test_that("no recoding, scale of the weights or shift of the outcome changes it", {
  skip_on_cran()
  leaving <- c(process_model("dropout", 400)[-6], list(censoring = dropout_augmented(list(~Z1, ~ Z2 + A2))))
  weights <- withr::with_seed(1, runif(400, 0.5, 2))
  fit <- fit_with(leaving, weights = weights)
  expect_same_fit(fit_with(leaving, weights = 100 * weights), fit)
  expect_within(
    coef(fit_with(with_columns(leaving, Z1 = 2000 + 7 * Z1, Y = Y + 1e6), weights = weights)), coef(fit), 1e-8
  )
  complete <- process_model("arms", 300)
  expect_same_fit(fit_with(complete, censoring = dropout_augmented()), fit_with(complete))
})

test_that("everything that reads a fit works", {
  skip_on_cran()
  expect_readable(fit_with(two_spells, censoring = augment_spells(horizon = 5)))
  arms <- fit_with(by_arm, blip = ~ sex + node4, tailor = ~sex, censoring = censoring_augmented(horizon = 72))
  expect_readable(arms)
  expect_true(all(is.finite(c(pats_effects(arms, scale = "ratio")$conf.low, pats_check_blip(arms)$df))))
  value <- pats_value(fit_with(by_arm, censoring = censoring_augmented(~1, "km", horizon = 80)), seed = 1)
  peer <- summary(survival::survfit(survival::Surv(months, status) ~ 1, colon), rmean = 80)$table
  expect_equal(value$estimate[6], peer[["rmean"]], tolerance = 1e-3)
  expect_report(censoring_augmented(~rx), "pats_error_argument")
})

test_that("a cross-fitted fit learns the augmented outcome", {
  skip_on_cran()
  learnt <- function(model, ...) {
    quietly(with(model, pats_crossfit(outcome, treatment, treatment_free, tailor, data, learner_glm(), seed = 1, ...)))
  }
  study <- withr::with_seed(1, studies$newer_drug(600))$arguments
  censoring <- censoring_augmented(horizon = 5)
  z <- fit_with(study, blip = ~X, censoring = censoring)$stages[[1]]$pseudo_outcome
  expect_within(learnt(study, censoring = censoring)$stages[[1]]$pseudo_outcome, z, 1e-10)
  expect_report(learnt(study, censoring = censoring_weights(~A, horizon = 5)), "pats_error_argument")
  severe <- withr::with_seed(1, studies$severe_leave(20000))
  fit <- learnt(severe$arguments, censoring = dropout_augmented(severe$censoring))
  expect_lt(max(abs(coef(fit) - severe$truth) / sqrt(diag(vcov(fit)))), 3)
  expect_output(print(summary(fit)), "Dropped out")
})
