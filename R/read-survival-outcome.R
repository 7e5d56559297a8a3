# Checks that a survival outcome suits the fit, and advises on a horizon.

check_survival_outcome <- function(study, censoring) {
  where <- locate(at(NULL, "outcome"), backticked(study$outcome_label))
  refuse <- function(problem, remedy) stop_pats("censoring", locate(where, problem), remedy)
  if (is.null(study$event)) {
    refuse(
      " is not a survival time, but `censoring` is set for a survival time.",
      "Use `outcome = Surv(time, event)`. If the outcome is missing for some patients, use `dropout_augmented()`."
    )
  }
  if (length(study$states) > 1 && is.null(censoring$cause)) {
    refuse(
      paste0(" has competing events: ", show_values(study$states), "."),
      "Give `censoring_augmented()` a `horizon`, and name the event of interest in `cause`."
    )
  }
  if (length(study$decisions) > 1 && is.null(censoring$horizon)) {
    refuse(" is a survival time, which with several stages needs a horizon.", horizon_advice(study))
  }
  if (length(study$decisions) == 1 && isFALSE(all(study$decisions[[1]]$eligible)) && !is.null(censoring)) {
    stop_pats(
      "censoring", locate(at(1, "eligible"), "with one stage, ineligible patients have no part in the fit."),
      "Leave them out with `subset`, so that the censoring model also leaves them out."
    )
  }
  study
}

# A horizon to suggest: the lowest 90th percentile of the follow-up times, overall and in each arm of the first stage,
# rounded down to two significant digits.
supported_horizon <- function(study) {
  arm <- study$decisions[[1]]$treatment$value
  percentile_90 <- function(time) stats::quantile(time, 0.9, names = FALSE, na.rm = TRUE)
  by_arm <- if (length(unique(arm)) <= max_arms) {
    vapply(split(study$outcome, arm, drop = TRUE), percentile_90, numeric(1))
  }
  latest <- min(percentile_90(study$outcome), by_arm, na.rm = TRUE)
  step <- 10^(floor(log10(latest)) - 1)
  floor(latest / step) * step
}

horizon_advice <- function(study) {
  constructor <- if (allows(study, "augmented")) {
    "augmented("
  } else {
    paste0("weights(~ ", study$decisions[[1]]$treatment$label, ", ")
  }
  paste0(
    "For the restricted mean survival time to a horizon that the follow-up supports, set `censoring = censoring_",
    constructor, "horizon = ", supported_horizon(study), start_advice(study), ")`."
  )
}
