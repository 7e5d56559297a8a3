#' Weight for the patients who drop out
#'
#' A value for the `censoring` argument of [pats()], for an outcome that is `NA` for
#' some. Deleting those patients can bias every stage. These weights let the patients
#' who stayed stand in for them: in a stage's outcome equations, a complete patient weighs one
#' over their chance of staying through it and the later ones, and the others nothing.
#' Everything then rests on `formula`, so **start with [dropout_augmented()]**, which has two
#' chances to be right. That page says who counts as having stayed, which is the same here.
#'
#' @param formula A one-sided formula, or a list with an entry for each stage: the
#'   predictors of staying, which may include the stage's treatment. An entry may be a
#'   list, with a formula for each visit; with one stage, `formula` is that list.
#' @inheritParams censoring_weights
#' @return An object of class `pats_censoring`.
#' @examples
#' set.seed(1)
#' d <- pats_simulate(2000)
#' d$Y[runif(2000) < 0.1 + 0.4 * d$X2] <- NA
#' pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, d, censoring = dropout_weights(~ X2 + A))
#' @export
dropout_weights <- function(formula, truncate = 1, corrected = TRUE) {
  replace(new_weights("dropout", if (!missing(formula)) formula, truncate, corrected), "model", "logistic")
}

# Adds `reached`: the number of stages that each patient was present for, plus one if their outcome was observed. Each
# decision also gets `attended`: the number of its visits that the patient was present for.
#' @export
prepare_follow_up.pats_dropout <- function(study, censoring) {
  if (!is.null(study$event)) {
    stop_pats(
      "censoring",
      locate(at(NULL, "outcome"), backticked(study$outcome_label), " is a survival time, not one that is missing."),
      horizon_advice(study)
    )
  }
  present <- rep(TRUE, length(study$rows))
  returned <- !present
  study$reached <- present + 0
  for (j in seq_along(study$decisions)) {
    eligible <- study$decisions[[j]]$eligible %||% TRUE
    if (j > 1) {
      recorded <- !is.na(study$decisions[[j]]$treatment$value) & !eligible %in% FALSE
      returned <- returned | (recorded & !present)
      present <- present & (recorded | eligible %in% FALSE)
      study$reached <- study$reached + present
      study$decisions[[j]]$eligible <- study$decisions[[j]]$at_risk <- present & eligible
    }
    study$decisions[[j]]$attended <- present * (eligible %in% TRUE)
    for (terms in study$decisions[[j]]$interim) {
      present <- present & (is_recorded(terms, study) | !eligible %in% TRUE)
      study$decisions[[j]]$attended <- study$decisions[[j]]$attended + present * (eligible %in% TRUE)
    }
  }
  returned <- returned | (!is.na(study$outcome) & !present)
  complete <- present & !is.na(study$outcome)
  check_someone_completes(complete)
  if (any(returned)) {
    inform_pats(
      "returned",
      locate(
        at(NULL, "censoring"), show_count(sum(returned), "patient"), " missed a stage or a visit and returned (",
        show_rows(study$rows[returned]), "). They count as gone from then on."
      ),
      "If they had no decision at that stage, say so with `eligible`."
    )
  }
  study$reached <- study$reached + complete
  # An unobserved outcome is given no weight, so any value will do as its placeholder.
  study$outcome[!complete] <- study$outcome[complete][1]
  study
}

check_someone_completes <- function(complete) {
  if (!any(complete)) {
    stop_pats("censoring", locate(at(NULL, "outcome"), "no patient stayed to the end."), "Check the columns' NAs.")
  }
}

#' @export
follow_up_outcome.pats_dropout <- function(study, censoring) {
  list(value = study$outcome, observed = study$reached > length(study$decisions), label = study$outcome_label)
}
