# The propensity scores and the weights that a solved fit holds.

# What a stage's treatment model, or IPTW's partial one, predicts for its patients, with a dose's residual `scale`.
treatment_model <- function(fit, j, name = "treatment") {
  stage <- fit$stages[[j]]
  fitted <- if (name == "treatment") {
    stage$propensity
  } else {
    predict_treatment(stage, stage$models[[name]]$coefficients, model_columns(fit, j, name))
  }
  list(fitted = at_stage(fitted, stage), scale = stage$models[[name]]$scale, cases = at_stage(case_weights(fit), stage))
}

# The propensities of a stage's patients, with a column for each arm.
arm_propensities <- function(fit, j) {
  probabilities <- at_stage(fit$stages[[j]]$propensity, fit$stages[[j]])
  if (is.matrix(probabilities)) probabilities else cbind(1 - probabilities, probabilities)
}

# One over the probability of the treatment received, for all the fit's rows; 1 for those with no decision.
inverse_propensities <- function(fit, j) {
  stage <- fit$stages[[j]]
  model <- list(fitted = at_stage(stage$propensity, stage))
  pad(1 / treatment_probability(stage, model, stage_received(fit, j)), stage$eligible, 1)
}

# Whether a stage's estimator weights by the inverse of a propensity score.
inverts_propensity <- function(fit, j) {
  fit$options$reduction == "iptw" || uses_augmented_scores(fit, j) ||
    (fit$options$balance == "iptw" && fit$options$solver == "dwols")
}

# Whether a dose's density enters the weights. In plain G-estimation it does not.
weighs_by_density <- function(fit, j) {
  fit$options$solver == "dwols" || inverts_propensity(fit, j)
}

# The inverse probability of censoring weights (IPCW) of all the fit's rows: one over the probability of remaining
# uncensored through a stage and the later ones, or 0 for a patient who was lost.
ipc_weights <- function(fit, j) {
  weights <- fit$censoring$weight
  if (is.matrix(weights)) weights[, j] else weights %||% rep(1, row_count(fit))
}

# The weights in a stage's outcome equations, apart from case weights. An augmented outcome needs none.
observation_weights <- function(fit, j) {
  if (is_augmented(fit$censoring)) rep(1, row_count(fit)) else ipc_weights(fit, j)
}

# The weights in a stage's reduction to the partial blip. They make its patients stand for those censored at earlier
# stages too, and leave out any patients that a tree's search used.
cohort_weights <- function(fit, j) {
  column <- match(j, later_stages(fit), 0)
  earlier <- if (column > 0 && !is.null(fit$censoring[["earlier"]])) fit$censoring$earlier[, column]
  case_weights(fit) * (held_out(fit) %||% 1) * (earlier %||% 1)
}
