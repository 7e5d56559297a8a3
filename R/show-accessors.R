#' Extract coefficients, fitted values and residuals from a fit
#'
#' These methods extract the parts of an estimated treatment strategy, as the methods of the same names do for [lm()].
#'
#' The coefficients describe a *blip*: the causal effect of a stage's treatment, compared with the reference treatment,
#' as a function of the covariates. The *full blip* depends on all the effect modifiers in the `blip` formula. The
#' *partial blip* depends only on the tailoring variables in `tailor`, and the treatment rule is based on it.
#'
#' The fitted values and residuals are those of a stage's outcome model, which has the treatment-free terms and the full
#' blip. Its response is the stage's *pseudo-outcome*. At the last stage, that is the outcome itself. At an earlier
#' stage, it is the outcome adjusted to what would be expected if the later stages followed the rule.
#'
#' @param object,x,formula A fit from [pats()] or another of the package's estimators.
#' @param stage A whole number: the stage. For `coef()`, `NULL` gives all the stages in order. If each [visit][by_visit]
#'   is a stage and `stage` is left out, `fitted()` and `residuals()` give each row's value at its own visit.
#' @param which A string. `"partial"` gives the coefficients of the partial blip. `"full"` gives those of the full blip,
#'   when the later stages follow the rule. The two are the same for a fully adaptive strategy. A fit from
#'   [pats_crossfit()] has no full blip.
#' @param model A string: `"outcome"`, or the name of a formula argument such as `"tailor"`.
#' @param ... Must be empty.
#' @param complete,na.rm `TRUE` or `FALSE`. These arguments are accepted because other packages pass them. They have no
#'   effect, since no coefficient is ever `NA`.
#' @return
#' * `coef()`: a numeric vector, named as [lm()] names a treatment and its interactions.
#' * `fitted()`: for each patient, the prediction of the stage's outcome model at the treatment received.
#' * `residuals()`: for each patient, the stage's pseudo-outcome minus the fitted value. A censored patient's residual
#'   is `NA`, unless the fit uses an augmented outcome, as with [censoring_augmented()].
#' * `nobs()`: the number of patients in the fit.
#' * `df.residual()`: with clusters, the number of clusters minus one. Without clusters, it is the number of a stage's
#'   patients minus the number of coefficients in its outcome model, at the stage where that difference is smallest.
#' * `weights()`: the case weights, or `NULL` if there are none.
#' * `formula()`: the formula of one of a stage's models.
#' * `model.frame()`: a data frame of the fit's outcome, treatments and covariates, followed by the other variables of
#'   [terms.pats()], such as `log(age)` or the square of a dose. Those other variables are `NA` in the rows where no
#'   stage uses them.
#'
#' A patient who had no treatment decision at the stage has `NA` in both `fitted()` and `residuals()`. With
#' `na.action = na.exclude`, the vectors that have a value for each patient are padded at the rows that were dropped,
#' whether for a missing value or for a weight of zero.
#' @references
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#'
#' Robins, J. M. (2004). Optimal structural nested models for optimal sequential decisions. In D. Y. Lin and P. J.
#' Heagerty (eds), *Proceedings of the Second Seattle Symposium in Biostatistics*, 189--326. Springer.
#' \doi{10.1007/978-1-4419-9076-1_11}
#' @family results
#' @concept blip
#' @concept coefficients
#' @concept residuals
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(
#'   Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2, blip = ~ X1 + X2,
#'   tailor = ~X1, data = patients
#' )
#'
#' # The effect of A given X1 alone, which the rule uses, and given both effect modifiers.
#' coef(fit)
#' coef(fit, which = "full")
#'
#' # The outcome model, and its residuals against its fitted values.
#' formula(fit)
#' plot(fitted(fit), residuals(fit))
#' nobs(fit)
#' @export
coef.pats <- function(object, stage = NULL, which = c("partial", "full"), ..., complete = TRUE,
                      na.rm = FALSE) { # nolint: object_name_linter.
  check_no_dots(...)
  check_flag(complete, "complete")
  check_flag(na.rm, "na.rm")
  object <- check_fit(object)
  field <- if (check_choice(which, "which", c("partial", "full")) == "full") "full_coefficients" else "coefficients"
  if (is.null(object$stages[[1]][[field]])) {
    stop_pats(
      "crossfit", "A cross-fitted fit has no full blip, because learners estimate its outcome models.",
      "Leave `which` out."
    )
  }
  unlist(lapply(object$stages[check_stages(object, stage)], `[[`, field))
}

#' @rdname coef.pats
#' @export
fitted.pats <- function(object, stage = 1, ...) {
  check_no_dots(...)
  object <- check_fit(object)
  by_fitted_row(object, if (!missing(stage)) stage, fitted_outcome)
}

#' @rdname coef.pats
#' @export
residuals.pats <- function(object, stage = 1, ...) {
  check_no_dots(...)
  object <- check_fit(object)
  by_fitted_row(object, if (!missing(stage)) stage, stage_residuals)
}

# The `values(fit, j)` of a stage, on the fit's rows. With no `stage` they are those of the first or, if each visit is a
# stage, of each row's own.
by_fitted_row <- function(fit, stage, values) {
  at_one <- function(fit, newdata, j, rows) by_row(values(fit, j), fit, fit$stages[[j]])
  if (is.null(stage)) without_stage(fit, NULL, at_one) else at_one(fit, NULL, check_stage(fit, stage))
}

#' @rdname coef.pats
#' @export
nobs.pats <- function(object, ...) {
  patient_count(check_fit(object))
}

#' @rdname coef.pats
#' @export
df.residual.pats <- function(object, ...) {
  check_no_dots(...)
  residual_df(check_fit(object))
}

#' @rdname coef.pats
#' @export
weights.pats <- function(object, ...) {
  check_no_dots(...)
  object <- check_fit(object)
  if (!is.null(given_weights(object))) {
    weights <- by_long_row(given_weights(object), object)
    replace(stats::naresid(object$padding, weights), attr(object$padding, "weightless"), 0)
  }
}

#' @rdname coef.pats
#' @export
formula.pats <- function(x, stage = 1, model = "outcome", ...) {
  check_no_dots(...)
  x <- check_fit(x)
  stage <- x$stages[[check_stage(x, stage)]]
  model <- check_choice(model, "model", c("outcome", names(stage$terms)))
  side <- function(name) stats::formula(stage$terms[[name]])[[2]]
  treatment <- str2lang(stage$label)
  sides <- switch(model,
    outcome = list(as.symbol(x$outcome_label), outcome_formula(x, stage, side)),
    treatment = list(stage$left %||% treatment, side(model)),
    list(side(model))
  )
  stats::as.formula(as.call(c(quote(`~`), sides)), environment(stage$terms[[model]] %||% stage$terms$treatment_free))
}
