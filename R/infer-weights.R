# The balancing weights and the probabilities of remaining uncensored, which the core computes from a solved fit.

# The weights that a stage's estimating equations give its patients, before case
# and censoring weights. IPTW's are tilted towards its partial treatment model.
equation_weights <- function(fit, j) {
  balance <- if (fit$options$solver == "dwols") fit$options$balance else "overlap"
  core_balancing_weights(
    fit, j, if (uses_augmented_scores(fit, j)) "iptw" else balance, treatment_model(fit, j),
    if (fit$options$reduction == "iptw") treatment_model(fit, j, "partial_treatment"),
    if (weighs_by_density(fit, j)) fit$stages[[j]]$truncate
  )
}

# For each patient at risk in follow-up interval `k`, the probability of remaining uncensored to its end or, if the
# interval has a `start`, to the horizon. A shared fit has one for each visit: that of remaining uncensored through it,
# from the first visit on if the outcome is a survival time.
completion_probability <- function(fit, k) {
  interval <- fitted_intervals(fit)[[k]]
  time <- if (!is.null(interval$start)) fit$censoring$horizon - interval$start
  if (is.null(interval$entry) && is.null(interval$patient)) {
    return(uncensored_probability(fit, k, time))
  }
  at_risk <- which(interval$at_risk == 1)
  patient <- (interval$patient %||% row_patients(fit))[at_risk]
  sorted <- if (is.null(interval$patient)) order(patient, interval$entry[at_risk]) else seq_along(patient)
  last <- !duplicated(patient[sorted], fromLast = TRUE)
  if (!is.null(time)) {
    own <- at_risk[sorted][!last]
    time[own] <- if (interval$model %in% c("cox", "km")) interval$time[own] else exp(interval$time[own])
  }
  # The bound keeps the running sum finite where a Kaplan-Meier curve reaches zero.
  hazard <- pmin(-log(uncensored_probability(fit, k, time)[sorted]), 50)
  total <- cumsum(hazard)
  probability <- exp((total - hazard)[match(patient[sorted], patient[sorted])] - total)
  if (is.null(interval$patient)) unsorted(probability, sorted) else probability[last]
}

# For each row at risk in follow-up interval `k`, the probability of remaining uncensored from its entry to the end of
# its time there or, if that is given, to `time`.
uncensored_probability <- function(fit, k, time = NULL) {
  interval <- fitted_intervals(fit)[[k]]
  at_risk <- interval$at_risk == 1
  to <- if (!is.null(time)) (if (interval$model %in% c("cox", "km")) time else log(time))[at_risk]
  survival_since_entry(interval$model, censoring_rows(fit, k, at_risk), fit$censoring$reports[[k]]$scale, to)
}

# What core_censoring_survival() needs of some `rows` of follow-up interval `k`.
censoring_rows <- function(fit, k, rows) {
  interval <- fitted_intervals(fit)[[k]]
  predictor <- linear_predictor(interval$design, fit$censoring$reports[[k]]$coefficients) + 0 * interval$at_risk
  columns <- list(
    predictor = predictor, time = interval$time, uncensored = interval$uncensored, stratum = interval$stratum,
    entry = interval$entry, cases = by_interval_row(case_weights(fit), interval)
  )
  lapply(columns, `[`, rows)
}

# Lines up a value for each of the fit's rows with the rows of a follow-up interval.
by_interval_row <- function(values, interval) {
  take_rows(values, if (!is.null(interval$patient)) interval$patient + 1)
}

survival_since_entry <- function(model, rows, scale, to = NULL) {
  survival <- function(to) core_censoring_survival(model, c(rows, scale = scale), to)
  if (is.null(rows$entry) || model %in% c("cox", "km")) survival(to) else survival(to) / survival(log(rows$entry))
}
