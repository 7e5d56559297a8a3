# Cuts follow-up with drop-out into intervals: one for each visit of each stage.

#' @export
follow_up_intervals.pats_dropout <- function(study, censoring, codings) {
  last_decision <- rep(1, length(study$rows))
  intervals <- list()
  for (j in seq_along(study$decisions)) {
    decision <- study$decisions[[j]]
    visit_interval <- function(terms, model_stage, visit, at_risk, uncensored, whom) {
      check_someone_remains(uncensored[at_risk], whom, j)
      make <- function(terms) {
        new_interval(study_at_stage(study, model_stage), j, "logistic", terms, at_risk, uncensored, codings)
      }
      c(with_enough_losses(make, terms, study$decisions[[model_stage]]$fallback), decided = model_stage, visit = visit)
    }
    visits <- c(list(decision$censoring), decision$interim)
    for (k in seq_along(visits)[any(study$reached == j & decision$attended > 0)]) {
      uncensored <- if (k < length(visits)) decision$attended > k else study$reached > j
      whom <- if (k == 1) "who had a decision there" else paste("who came to visit", k)
      intervals <- c(intervals, list(visit_interval(visits[[k]], j, k, decision$attended >= k, uncensored, whom)))
    }
    last_decision[decision$attended > 0] <- j
    # Patients who are not eligible at a stage can still drop out during it. They get a separate model, with the
    # formula of their last eligible stage.
    ineligible <- study$reached >= j & decision$attended == 0 & decision$visited %||% TRUE
    for (model_stage in sort(unique(last_decision[ineligible & study$reached == j]))) {
      formulas <- c(
        list(study$decisions[[model_stage]]$censoring), if (model_stage < j) study$decisions[[model_stage]]$interim
      )
      at_risk <- ineligible & last_decision == model_stage
      # The last visit's formula is used, unless some of these patients have had no decision and so attended no visit.
      terms <- formulas[[if (all(study$decisions[[model_stage]]$attended[at_risk] > 0)) length(formulas) else 1]]
      intervals <- c(
        intervals, list(visit_interval(terms, model_stage, 0, at_risk, study$reached > j, "who were ineligible there"))
      )
    }
  }
  intervals
}

check_someone_remains <- function(uncensored, whom, j) {
  if (!any(uncensored)) {
    stop_pats(
      "censoring",
      locate(
        at(j, "censoring"), "none of the patients ", whom, " remained in the study, so nobody can represent those ",
        "who dropped out."
      ),
      "`eligible` should be FALSE only where there was no decision, and NA or TRUE for patients who had dropped out."
    )
  }
}
