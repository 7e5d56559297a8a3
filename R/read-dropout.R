#' Inverse probability weights for drop-out
#'
#' @description
#' `dropout_weights()` lets you estimate a treatment rule when the outcome is `NA` for patients who dropped out.
#' Deleting those patients can bias the estimates at every stage. Inverse probability of censoring weights (IPCW)
#' instead let the patients who remained in the study represent those who left. Pass the result as the `censoring`
#' argument of [pats()] or of another estimator.
#'
#' **For most analyses, start with [dropout_augmented()] instead**, unless the visits share a rule
#' (`shared = TRUE` in [by_visit()]). Plain weights are valid only if the model of drop-out is correct, whereas the
#' augmented method can also rely on a model of the outcome.
#'
#' @section Assumptions:
#' In addition to the causal assumptions of [pats()], the weights need three things. The outcome must be missing at
#' random: given the variables in `formula`, dropping out says nothing about it. The logistic model of drop-out must be
#' correctly specified. And every kind of patient must have some probability of remaining in the study to its end
#' (positivity).
#'
#' @section How the weights are used:
#' Keep the rows of the patients who dropped out, with `NA` for everything that was not measured. A patient has
#' remained in the study through a stage if the next stage's treatment is recorded or, at the last stage, if the
#' outcome is recorded. A logistic regression estimates the probability of this at each stage.
#'
#' A stage's outcome model is fitted to the patients who completed the study. Each is weighted by the inverse of their
#' probability of remaining through that stage and all the later ones.
#'
#' Measurements between decisions, patients who are not `eligible`, and patients who return after a missed visit are
#' handled as the section "Drop-out" of [dropout_augmented()] describes.
#'
#' @param formula A one-sided formula, or a list with an entry for each stage. It gives the predictors of drop-out,
#'   which may include the stage's treatment. A stage's entry may itself be a list with a formula for each visit; with
#'   one stage, `formula` is that list.
#' @inheritParams censoring_weights
#' @return An object of class `pats_censoring`, to pass as an estimator's `censoring` argument. It only holds the
#'   settings; the estimator fits the models. The estimated weights are then in `fit$censoring$weight`, and
#'   `plot(fit, type = "weights")` shows them.
#' @references
#' Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of regression coefficients when some regressors are
#' not always observed. *Journal of the American Statistical Association*, 89(427), 846--866.
#' \doi{10.1080/01621459.1994.10476818}
#' @family censoring and drop-out
#' @concept IPCW
#' @concept inverse probability of censoring weights
#' @concept missing at random
#' @concept missing outcome
#' @concept loss to follow-up
#' @concept attrition
#' @examples
#' # Patients with X2 = 1 drop out more often, and their outcome is then missing.
#' set.seed(1)
#' d <- pats_simulate(2000)
#' d$Y[runif(2000) < 0.1 + 0.4 * d$X2] <- NA
#'
#' fit <- pats_ce_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, tailor = ~X1, data = d,
#'   censoring = dropout_weights(~ X2 + A)
#' )
#' fit
#'
#' # Look for extreme weights.
#' plot(fit, type = "weights")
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
      locate(
        at(NULL, "outcome"), backticked(study$outcome_label),
        " is a survival time, but `censoring` is set for an outcome that is missing after drop-out."
      ),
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
        show_rows(study$rows[returned]), "). They are treated as having dropped out from the one that they missed."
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
    stop_pats(
      "censoring", locate(at(NULL, "outcome"), "no patient remained in the study to the end."),
      "Check the missing values in the outcome, the treatments and the predictors of drop-out."
    )
  }
}

#' @export
follow_up_outcome.pats_dropout <- function(study, censoring) {
  list(value = study$outcome, observed = study$reached > length(study$decisions), label = study$outcome_label)
}
