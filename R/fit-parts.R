# Small readers of a fit, for the package's own use.

# The positions of some stages' coefficients in coef(fit).
stage_positions <- function(fit, stages) {
  counts <- vapply(fit$stages, function(stage) length(stage$coefficients), integer(1))
  which(rep(seq_along(counts), counts) %in% stages)
}

# The rows that the core has: patients, or in a shared fit visits.
row_count <- function(fit) {
  length(fit$rows)
}

# What a bootstrap resamples: clusters if there are any, and otherwise patients.
unit_count <- function(fit) {
  if (is.null(cluster_index(fit))) row_count(fit) else as.integer(max(cluster_index(fit)) + 1)
}

case_weights <- function(fit) {
  given_weights(fit) %||% rep(1, row_count(fit))
}

# 1 if a larger outcome is better, and otherwise -1.
goal_sign <- function(fit) {
  if (fit$options$maximize) 1 else -1
}

# The coded treatments of the patients who have a decision at a stage.
stage_received <- function(fit, j) {
  at_stage(received_codes(fit, j), fit$stages[[j]])
}

# The data that a stage's formulas were fitted on.
stage_data <- function(fit, j) {
  lapply(fit$columns, at_visit, fit, j)
}

# A further design, on the patients of a fitted stage.
stage_design <- function(fit, j, terms, argument) {
  known <- treatment_codings(fit$stages[seq_len(j - 1)])
  new_design(terms, stage_data(fit, j), at_visit(long_rows(fit), fit, j), at(j, argument), known)
}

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

# The propensities of a stage's patients, with a column for each arm.
arm_chances <- function(fit, j) {
  chances <- at_stage(fit$stages[[j]]$propensity, fit$stages[[j]])
  if (is.matrix(chances)) chances else cbind(1 - chances, chances)
}
