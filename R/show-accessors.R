#' Read a fit
#'
#' @param object,x,formula A fit from [pats()] or one of its siblings.
#' @param stage A whole number: the stage. For `coef()`, `NULL` gives every
#'   stage, the first one first.
#' @param which A string. `"partial"` gives the blip that the rule follows.
#'   `"full"` gives the blip in every effect modifier, with the later stages
#'   following the rule. They are the same for a fully adaptive strategy.
#' @param model A string: `"outcome"`, or the name of a formula argument such as `"tailor"`.
#' @param ... Must be empty.
#' @param complete,na.rm `TRUE` or `FALSE`. Other packages pass them. They change
#'   nothing, since no coefficient is ever `NA`.
#' @return
#' * `coef()`: a vector, named as [lm()] names a treatment and its interactions.
#' * `fitted()`: for each patient, the stage's outcome model at the treatment
#'   received. The model has the treatment-free terms and the full blip.
#' * `residuals()`: the stage's pseudo-outcome less `fitted()`. The last stage's
#'   pseudo-outcome is the outcome. A censored patient gets `NA`, unless
#'   the outcome is augmented. So does, in
#'   both, one with no decision at the stage.
#' * `nobs()`: the number of patients in the fit.
#' * `df.residual()`: the clusters less one; without clusters, a stage's patients
#'   less its outcome model's coefficients, at the stage where that is least.
#' * `weights()`: the case weights, or `NULL`.
#' * `formula()`: one of a stage's models.
#' * `model.frame()`: the fit's outcome, treatments and covariates, and then the other
#'   variables of [terms.pats()], such as `log(age)` or a dose's square. Those are `NA` where no stage uses them.
#'
#' With `na.action = na.exclude`, the values for each patient are padded where a
#' row was dropped, for a missing value or for a weight of zero.
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, patients)
#' coef(fit)
#' coef(fit, which = "full")
#' nobs(fit)
#' cor(fitted(fit), residuals(fit))
#' formula(fit)
#' @export
coef.pats <- function(object, stage = NULL, which = c("partial", "full"), ..., complete = TRUE,
                      na.rm = FALSE) { # nolint: object_name_linter.
  check_no_dots(...)
  check_flag(complete, "complete")
  check_flag(na.rm, "na.rm")
  object <- check_fit(object)
  field <- if (check_choice(which, "which", c("partial", "full")) == "full") "full_coefficients" else "coefficients"
  if (is.null(object$stages[[1]][[field]])) {
    stop_pats("crossfit", "A cross-fitted fit has no full blip: its outcome models were learnt.", "Leave `which` out.")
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
