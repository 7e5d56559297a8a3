# Bias and coverage with a horizon, and with drop-out.

source("validation/common.R")

fit_shared <- function(process, outcome, censoring, n = 2000) {
  d <- process$draw(n)
  pats(outcome, process$treatment, process$treatment_free, process$blip, process$tailor, d, censoring = censoring)
}

# The restricted mean to time 12 in draw_study_end(), whose times are Weibull.
study_end_truth <- local({
  lived <- function(x1, x2, a) {
    scale <- function(z) exp(2.2 + 0.2 * x1 + 0.3 * x2 + 0.2 * z + a * (0.3 - 0.6 * x1 + 0.4 * x2))
    integrate(function(z) dnorm(z) * scale(z) * gamma(1.8) * pgamma((12 / scale(z))^1.25, 0.8), -8, 8)$value
  }
  blip <- sapply(0:1, function(x1) mean(sapply(0:1, function(x2) lived(x1, x2, 1) - lived(x1, x2, 0))))
  c(blip[1], diff(blip))
})

studies <- list(
  survival = list(truth = shared$survival_process$truth, fit = function() {
    censoring <- censoring_weights(shared$survival_process$censoring, horizon = 5, start = list(NULL, ~start2))
    fit_shared(shared$survival_process, ~ survival::Surv(time, event), censoring)
  }),
  dropout = list(truth = shared$dropout_process$truth, fit = function() {
    fit_shared(shared$dropout_process, ~Y, dropout_weights(shared$dropout_process$censoring))
  }),
  "study end" = list(truth = study_end_truth, fit = function() {
    pats(
      ~ survival::Surv(time, event), A ~ X1 + X2 + Z, ~ X1 * X2 + Z, ~ X1 * X2 + Z, ~X1,
      shared$draw_study_end(2000, 5, 20), censoring = censoring_weights(~ X1 + X2 + Z + A, horizon = 12)
    )
  })
)
result <- over(list(study = names(studies)), function(study) {
  truth <- studies[[study]]$truth
  summarise_draws(repeated(2000, 0, function() {
    fit <- quiet(studies[[study]]$fit())
    c(coef(fit), covers(fit, truth))
  }), truth)
})
store(result, "horizons")
require_that(abs(result$bias) < 3 * result$bias_mcse, "the bias is within three Monte Carlo errors")
require_that(between(result$coverage, 93, 97), "the intervals cover 93% to 97% of the time")
