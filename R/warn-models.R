# Warnings and messages about a stage's nuisance models: dropped or added terms, and failure to converge.

#' @export
report_models.pats_core <- function(fit, j) {
  stage <- fit$stages[[j]]
  for (model in c("treatment", "partial_treatment")) {
    report_model(stage$models[[model]], at(j, model))
  }
  report_treatment(fit, j)
  report_treatment_free(stage, j)
}

# `report` is the core's report on one model. `ignored` holds the positions of columns that the user did not write,
# whose exact collinearity needs no warning.
report_model <- function(report, where, ignored = NULL) {
  if (length(report$collinear) + length(report$nearly_collinear) + length(report$uninformed) > 0) {
    report_dropped_terms(report, where, ignored)
  }
  if (isFALSE(report$converged)) {
    warn_pats(
      "convergence", locate(where, "the model did not converge, so the estimates may be wrong."),
      "Use fewer terms, or transform those with extreme values."
    )
  }
}

report_dropped_terms <- function(report, where, ignored) {
  terms <- names(report$coefficients)
  if (length(report$nearly_collinear) > 0) {
    warn_pats(
      "collinear",
      locate(
        where, "dropped ", show_names(terms[report$nearly_collinear]), ": nearly constant, or nearly collinear with ",
        "earlier terms. The estimates are not adjusted for the dropped term, and may be wrong."
      ),
      "Centre the variable, by subtracting a number near its mean."
    )
  }
  collinear <- report$collinear[!report$collinear %in% c(ignored, report$nearly_collinear)]
  if (length(collinear) > 0) {
    warn_pats(
      "collinear",
      locate(where, "dropped ", show_names(terms[collinear]), ": constant, or collinear with earlier terms."),
      "The estimates do not change. Remove the term to silence this."
    )
  }
  if (length(report$uninformed) > 0) {
    warn_pats(
      "collinear",
      locate(
        where, "dropped ", show_names(terms[report$uninformed]), ": collinear with earlier terms among the ",
        "patients who carry weight (the uncensored, who could have had either treatment)."
      ),
      "Merge its rare levels, or remove the term."
    )
  }
}

report_treatment_free <- function(stage, j) {
  report <- stage$models$treatment_free
  report_model(report, at(j, "treatment_free"), ignored = stage$added)
  # An added blip column that is collinear was already in the model in another form, so it is not announced.
  added <- if (length(stage$added) > 0) names(report$coefficients)[setdiff(stage$added, report$collinear)]
  if (length(added) > 0) {
    inform_pats(
      "added",
      locate(at(j, "treatment_free"), "added ", show_names(added), ", since dWOLS needs each blip term there too.")
    )
  }
}

# A cross-fitted fit does not keep its learners' models. Its propensity scores are checked when they are estimated.
#' @export
report_models.pats_crossfit <- function(fit, j) {
  invisible()
}
