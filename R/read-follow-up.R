# Reads the formulas of the models of censoring, stage by stage.

# Adds the terms of each stage's model. `dot` holds the columns that `.` means.
add_censoring_terms <- function(study, censoring, dot) {
  if (is_augmented(censoring) && is.null(censoring$formula)) {
    for (j in seq_along(study$decisions)) {
      study$decisions[[j]][c("censoring", "fallback")] <- default_censoring(study$decisions[[j]], censoring$model)
    }
    return(study)
  }
  formulas <- censoring_formulas(censoring, study$stage_names)
  if (length(formulas) > 0 && length(formulas) != length(study$decisions)) {
    if (censoring$type == "weights") {
      check_survival_outcome(study, censoring)
    }
    stop_pats(
      "stages",
      locate(
        at(NULL, "censoring"), "it has ", show_count(length(formulas), "formula"), ", and the fit has ",
        show_count(length(study$decisions), "stage"), "."
      ),
      "Give a list with one formula for each stage."
    )
  }
  for (j in seq_along(formulas)) {
    allowed <- if (censoring$model %in% c("cox", "km")) "strata"
    terms <- lapply(formulas[[j]], right_terms, at_censoring(study, j), dot, allowed)
    study$decisions[[j]][c("censoring", "interim")] <- list(terms[[1]], terms[-1])
  }
  study
}

# For each stage, a list with a formula for each visit.
censoring_formulas <- function(censoring, stages) {
  formulas <- c(censoring$formula)
  if (identical(censoring$type, "dropout") && length(stages) == 1 && length(formulas) > 1) {
    return(list(unname(unlist(formulas))))
  }
  lapply(unname(in_stage_order(formulas, stages, "formula")), as_formula_list, "formula")
}

# The default `terms` of a stage's model of censoring: the treatment and, except for Kaplan-Meier, the treatment-free
# terms. The `fallback` is the label of the treatment's term, which is used alone if few patients are censored.
default_censoring <- function(decision, model) {
  treatment_free <- decision$terms$treatment_free %||% decision$terms$covariates
  treatment <- decision$treatment$label
  if (model %in% c("cox", "km") && is.null(decision$treatment$dose)) {
    treatment <- paste0("strata(", treatment, ")")
  } else if (model == "km") {
    treatment <- NULL
  }
  labels <- c(treatment, if (model != "km") attr(treatment_free, "term.labels"))
  list(terms = terms_from_labels(labels, 1, environment(treatment_free)), fallback = as.character(treatment))
}
