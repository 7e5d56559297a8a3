# The propensity scores and the weights that a solved fit holds.

# What a stage's treatment model, or its partial one, predicts for its patients.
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

# One over the chance of the treatment received, for all the fit's patients; 1 for those with no decision.
inverse_propensities <- function(fit, j) {
  stage <- fit$stages[[j]]
  model <- list(fitted = at_stage(stage$propensity, stage))
  pad(1 / treatment_probability(stage, model, stage_received(fit, j)), stage$eligible, 1)
}

inverts_propensity <- function(fit) {
  fit$options$reduction %in% c("iptw", "aipw") || (fit$options$balance == "iptw" && fit$options$solver == "dwols")
}

weighs_by_density <- function(fit) {
  fit$options$solver == "dwols" || inverts_propensity(fit)
}

# For all the fit's patients, one over their chance of staying through a stage and the later ones; 0 if they did not.
ipc_weights <- function(fit, j) {
  weights <- fit$censoring$weight
  if (is.matrix(weights)) weights[, j] else weights %||% rep(1, row_count(fit))
}

# Their weights in a stage's outcome equations.
observation_weights <- function(fit, j) {
  if (is_augmented(fit$censoring)) rep(1, row_count(fit)) else ipc_weights(fit, j)
}

# Their weights in its reduction, which stands for the whole cohort, or for those held out.
cohort_weights <- function(fit, j) {
  line <- match(j, later_stages(fit), 0)
  earlier <- if (line > 0 && !is.null(fit$censoring[["earlier"]])) fit$censoring$earlier[, line]
  case_weights(fit) * (held_out(fit) %||% 1) * (earlier %||% 1)
}
