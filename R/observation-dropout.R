#' Keep the patients who drop out
#'
#' A value for the `censoring` argument of [pats()], for an outcome that is `NA` for
#' some. Deleting those patients can bias every stage. These weights let the patients
#' who stayed stand in for them, which is right if, given `formula`, leaving says
#' nothing of the outcome.
#'
#' A patient *stayed* through a stage if the next stage's treatment, or at the last
#' stage the outcome, is recorded. A logistic model of that is fitted to those who
#' began the stage. In a stage's outcome equations, a complete patient weighs one over
#' their chance of staying through it and the later ones, and the others nothing.
#' Propensities and reductions use everyone who began the stage.
#'
#' A patient whose `eligible` is `FALSE` at a stage has not dropped out. Their staying
#' through it is modelled apart, with the formula of their last decision. One who
#' misses a stage and returns counts as gone from then on, with a message.
#'
#' @param formula A one-sided formula, or a list with one for each stage: the
#'   predictors of staying, which may include the stage's treatment.
#' @inheritParams censoring_weights
#' @return An object of class `pats_censoring`.
#' @examples
#' set.seed(1)
#' d <- pats_simulate(2000)
#' d$Y[runif(2000) < 0.1 + 0.4 * d$X2] <- NA
#' pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, d, censoring = dropout_weights(~ X2 + A))
#' @export
dropout_weights <- function(formula, truncate = 1) {
  replace(new_weights("dropout", if (!missing(formula)) formula, truncate), "model", "logistic")
}

dropout_observation <- function() {
  list(
    describe = function(censoring) name_weights(censoring, "drop-out"),
    prepare = prepare_dropout, outcome = dropout_outcome, spells = dropout_spells, warn = report_staying
  )
}

# Adds `reached`: the stages that each patient was present for, and one more if they have an outcome.
prepare_dropout <- function(study, censoring) {
  if (!is.null(study$event)) {
    stop_pats(
      "censoring",
      paste0(at(NULL, "outcome"), backticked(study$outcome_label), " is a survival time, not one that is missing."),
      horizon_advice(study)
    )
  }
  present <- rep(TRUE, length(study$rows))
  returned <- !present
  study$reached <- present + 0
  for (j in seq_along(study$stages)[-1]) {
    eligible <- study$stages[[j]]$eligible %||% TRUE
    recorded <- !is.na(study$stages[[j]]$treatment$value) & !eligible %in% FALSE
    returned <- returned | (recorded & !present)
    present <- present & (recorded | eligible %in% FALSE)
    study$reached <- study$reached + present
    study$stages[[j]]$eligible <- study$stages[[j]]$watched <- present & eligible
  }
  returned <- returned | (!is.na(study$outcome) & !present)
  complete <- present & !is.na(study$outcome)
  if (!any(complete)) {
    stop_pats("censoring", paste0(at(NULL, "outcome"), "no patient stayed to the end."), "Check the columns' NAs.")
  }
  if (any(returned)) {
    inform_pats(
      "returned",
      paste0(
        at(NULL, "censoring"), show_count(sum(returned), "patient"), " missed a stage and returned (",
        show_rows(study$rows[returned]), "). They count as gone from then on."
      ),
      "If they had no decision at that stage, say so with `eligible`."
    )
  }
  study$reached <- study$reached + complete
  # An unknown outcome has no weight, so any value will do.
  study$outcome[!complete] <- study$outcome[complete][1]
  study
}

dropout_outcome <- function(study, censoring) {
  list(value = study$outcome, known = study$reached > length(study$stages), label = study$outcome_label)
}

dropout_spells <- function(study, censoring, known) {
  last <- rep(1, length(study$rows))
  spells <- list()
  for (j in seq_along(study$stages)) {
    deciding <- study$stages[[j]]$eligible %||% rep(TRUE, length(last))
    last[deciding] <- j
    group <- ifelse(study$reached >= j, ifelse(deciding, 0, last), NA)
    for (own in sort(unique(group[study$reached == j]))) {
      member <- group %in% own
      if (!any(study$reached[member] > j)) {
        whom <- if (own == 0) "who had a decision there" else "who were ineligible there"
        stop_pats(
          "censoring", paste0(at(j, "censoring"), "none of the patients ", whom, " stayed, so none can stand in."),
          "`eligible` should be FALSE only where there was no decision, and NA or TRUE for those who had left."
        )
      }
      terms <- study$stages[[last[member][1]]]$censoring
      spells <- c(spells, list(new_spell(study, j, "logistic", terms, member, study$reached > j, known)))
    }
  }
  spells
}
