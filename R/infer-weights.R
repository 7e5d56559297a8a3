# The weights and probabilities that the core works out from a solved fit.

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

# Each member's chance of staying through a spell; through the last one, that is to the horizon.
chance_of_finishing <- function(fit, k) {
  start <- fitted_intervals(fit)[[k]]$start
  chance_of_staying(fit, k, if (!is.null(start)) fit$censoring$horizon - start)
}

# Each member's chance of staying to the end of a spell or, if it is timed, to `time`.
chance_of_staying <- function(fit, k, time = NULL) {
  spell <- fitted_intervals(fit)[[k]]
  report <- fit$censoring$reports[[k]]
  member <- spell$member == 1
  rows <- list(
    predictor = linear_predictor(spell$design, report$coefficients) + 0 * member, time = spell$time,
    uncensored = spell$stayed, stratum = spell$stratum, cases = case_weights(fit)
  )
  to <- if (!is.null(time)) (if (spell$model %in% c("cox", "km")) time else log(time))[member]
  core_censoring_survival(spell$model, c(lapply(rows, `[`, member), scale = report$scale), to)
}
