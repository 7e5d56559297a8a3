#' Stay doubly robust when patients are lost
#'
#' Values for the `censoring` argument of [pats()] and [pats_crossfit()]:
#' `censoring_augmented()` for `outcome = Surv(time, event)`, and `dropout_augmented()` for
#' an outcome that is `NA` for some. `censoring_augmented(horizon = 60)` is a whole answer.
#'
#' They give every patient an outcome, from two models: one of staying observed, and
#' regressions of what became of those who stayed. It is unbiased if the first is right, and
#' nearly so if the second is. [censoring_weights()] and [dropout_weights()] rest on the first
#' alone, and are less precise. Both need that, given the variables in the fit, being lost
#' says nothing of the outcome.
#'
#' The regressions use the stage's outcome model and the columns of `formula`. Every variance and
#' bootstrap refits both models; `vignette("methods")` has the formulas.
#'
#' With no `formula`, staying depends on the treatment (as a stratum, in a Cox model) and the
#' terms of `treatment_free`. Where under ten patients are lost for each of those columns, and
#' for `"km"`, it depends on the treatment alone. Printing the fit says which.
#'
#' @section To a horizon:
#' The outcome is the time lived up to the `horizon`,
#' or being alive at it, which can be estimated however follow-up ends. Censoring
#' exactly at the horizon counts as survival.
#'
#' * `"cox"`, the default, is a Cox model of the time to censoring, with Breslow's
#'   ties and baseline. Its formula may hold `strata()`.
#' * `"km"` is the Kaplan-Meier curve of censoring, within each combination of the
#'   formula's variables.
#' * `"weibull"` and `"lognormal"` are parametric models of that time.
#'
#' With competing risks, the status is a factor whose first level is censoring. Any
#' event makes the outcome known, and only `cause` counts as one. The scales are
#' then the horizon less the time lost to it, and one less its cumulative incidence.
#' A patient who dies first counts as free of the cause, so the fit counts the competing
#' events, and warns if its rule clearly raises them.
#'
#' Times that differ only by rounding error are tied, with each other and with the horizon.
#' A `start` that is a duration is converted to the units of the outcome's.
#'
#' With several stages, `formula` and `start` are lists. A stage's patients are
#' those who are `eligible` and began it before the horizon. Its censoring model is
#' fitted to their time in it, which ends when they begin another. The outcome is
#' the total from time 0. A patient who has a `start` but is not `eligible` there, as one
#' who refuses, is modelled apart from then on, with the formula of their last decision.
#' If all such patients are censored, those who had the decision stand in for them.
#' A later stage's partial blip is weighted to stand for those censored before it too.
#'
#' @section Drop-out:
#' A patient *stayed* through a stage if the next stage's treatment, or at the last
#' stage the outcome, is recorded. A logistic model of that is fitted to those who
#' began the stage. Propensities and reductions use all of them, and a later stage's
#' partial blip is weighted to stand for those who left before it too.
#'
#' A stage may have several *visits* before the next decision, each with its own formula and model.
#' A patient stayed through one if the next formula's variables are recorded. So a measurement taken
#' after the treatment belongs to a later formula, as in `list(~ A + baseline, ~ A + month2)`.
#'
#' A patient whose `eligible` is `FALSE` at a stage has not dropped out. Their staying
#' through it is modelled apart, with their last formula. One who misses a stage or a
#' visit and returns counts as gone from then on, with a message.
#'
#' @param formula `NULL`, or the predictors of staying, which may include the stage's
#'   treatment: a one-sided formula, or a list with an entry for each stage. For drop-out an
#'   entry may be a list, with a formula for each visit.
#' @param model A string: `"cox"`, `"km"`, `"weibull"` or `"lognormal"`.
#' @param horizon A positive number, in the units of the times.
#' @param truncate A number above 0 and at most 1, or `NULL`. One over the chance of staying
#'   is capped at this quantile of those who stayed.
#' @inheritParams censoring_weights
#' @return An object of class `pats_censoring`.
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' deaths <- transform(subset(survival::colon, etype == 2), months = time / 30.44)
#' pats_ce_dwols(
#'   survival::Surv(months, status), rx ~ 1, ~ age + sex + node4, ~ sex + node4, ~sex, deaths,
#'   censoring = censoring_augmented(horizon = 72)
#' )
#'
#' # Patients leave before an interim measurement, and after it.
#' set.seed(1)
#' d <- transform(pats_simulate(1000), interim = Y + rnorm(1000))
#' d$Y[runif(1000) < plogis(d$interim - 3)] <- NA
#' d[runif(1000) < 0.2 * d$X2, c("interim", "Y")] <- NA
#' pats_ce_dwols(
#'   Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, d,
#'   censoring = dropout_augmented(list(~X2, ~interim))
#' )
#' @export
censoring_augmented <- function(formula = NULL, model = c("cox", "km", "weibull", "lognormal"), truncate = 1,
                                horizon = NULL, scale = c("rmst", "survival"), start = NULL, cause = NULL,
                                unit = NULL) {
  if (is.null(horizon)) {
    stop_pats(
      "argument", "`censoring_augmented()` needs a `horizon`.",
      "Give the time up to which survival counts, by name: `censoring_augmented(horizon = 60)`."
    )
  }
  model <- check_choice(model, "model", c("cox", "km", "weibull", "lognormal"))
  as_augmented(censoring_weights(formula %||% ~1, model, truncate, horizon, scale, start, cause, unit), formula)
}

#' @rdname censoring_augmented
#' @export
dropout_augmented <- function(formula = NULL, truncate = 1) {
  as_augmented(dropout_weights(formula %||% ~1, truncate), formula)
}

# `formula` is the user's own. If it is NULL, add_censoring_terms() chooses the default terms.
as_augmented <- function(weights, formula) {
  replace(weights, c("formula", "augmented"), list(formula, TRUE))
}
