# The balancing weights and the probabilities of remaining uncensored, which the core computes from a solved fit.

# The weights that a stage's estimating equations give its patients, before case
# and censoring weights. IPTW's are tilted towards its partial treatment model.
equation_weights <- function(fit, j) {
  balance <- if (fit$options$solver == "dwols") fit$options$balance else "overlap"
  core_balancing_weights(
    fit, j, if (fit$options$reduction == "aipw") "iptw" else balance, treatment_model(fit, j),
    if (fit$options$reduction == "iptw") treatment_model(fit, j, "partial_treatment"),
    if (weighs_by_density(fit)) fit$stages[[j]]$truncate
  )
}

# For each patient at risk in follow-up interval `k`, the probability of remaining uncensored to its end or, if the
# interval has a `start`, to the horizon.
completion_probability <- function(fit, k) {
  start <- fitted_intervals(fit)[[k]]$start
  uncensored_probability(fit, k, if (!is.null(start)) fit$censoring$horizon - start)
}

# For each patient at risk in follow-up interval `k`, the probability of remaining uncensored to the end of their time
# in it or, if `time` is given, for that long.
uncensored_probability <- function(fit, k, time = NULL) {
  interval <- fitted_intervals(fit)[[k]]
  report <- fit$censoring$reports[[k]]
  at_risk <- interval$at_risk == 1
  rows <- list(
    predictor = linear_predictor(interval$design, report$coefficients) + 0 * at_risk, time = interval$time,
    uncensored = interval$uncensored, stratum = interval$stratum, cases = case_weights(fit)
  )
  to <- if (!is.null(time)) (if (interval$model %in% c("cox", "km")) time else log(time))[at_risk]
  core_censoring_survival(interval$model, c(lapply(rows, `[`, at_risk), scale = report$scale), to)
}
