# Reads the formulas of the models of censoring, stage by stage.

# Adds the terms of each stage's model. `dot` holds the columns that `.` means.
add_censoring_terms <- function(study, censoring, dot) {
  if (is_augmented(censoring) && is.null(censoring$formula)) {
    for (j in seq_along(study$stages)) {
      study$stages[[j]][c("censoring", "alone")] <- default_staying(study$stages[[j]], censoring$model)
    }
    return(study)
  }
  formulas <- staying_by_stage(censoring, study$stage_names)
  if (length(formulas) > 0 && length(formulas) != length(study$stages)) {
    if (censoring$type == "weights") {
      check_survival_outcome(study, censoring)
    }
    stop_pats(
      "stages",
      locate(
        at(NULL, "censoring"), "it has ", show_count(length(formulas), "formula"), ", and the fit has ",
        show_count(length(study$stages), "stage"), "."
      ),
      "Give a list with one formula for each stage."
    )
  }
  for (j in seq_along(formulas)) {
    allowed <- if (censoring$model %in% c("cox", "km")) "strata"
    terms <- lapply(formulas[[j]], right_terms, at_censoring(study, j), dot, allowed)
    study$stages[[j]][c("censoring", "interim")] <- list(terms[[1]], terms[-1])
  }
  study
}

# For each stage, a list with a formula for each visit.
staying_by_stage <- function(censoring, stages) {
  formulas <- c(censoring$formula)
  if (identical(censoring$type, "dropout") && length(stages) == 1 && length(formulas) > 1) {
    return(list(unname(unlist(formulas))))
  }
  lapply(unname(in_stage_order(formulas, stages, "formula")), as_formula_list, "formula")
}

# The terms on which staying through a stage depends by default, and those of its treatment `alone`.
default_staying <- function(stage, model) {
  free <- stage$terms$treatment_free %||% stage$terms$covariates
  treatment <- stage$treatment$label
  if (model %in% c("cox", "km") && is.null(stage$treatment$dose)) {
    treatment <- paste0("strata(", treatment, ")")
  } else if (model == "km") {
    treatment <- NULL
  }
  labels <- c(treatment, if (model != "km") attr(free, "term.labels"))
  list(terms = terms_from_labels(labels, 1, environment(free)), alone = as.character(treatment))
}
