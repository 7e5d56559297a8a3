#' Read a fit
#'
#' @param object A fit from [pats()] or one of its siblings.
#' @param stage A whole number: the stage. For `coef()`, `NULL` gives every
#'   stage, the first one first.
#' @param which A string. `"partial"` gives the blip that the rule follows.
#'   `"full"` gives the blip in every effect modifier, with the later stages
#'   following the rule. They are the same for a fully adaptive strategy.
#' @param ... For `update()`, named arguments of [pats()] to replace; `NULL`
#'   restores a default. For `coef()`, `fitted()` and `residuals()`, must be empty.
#' @param evaluate A logical: refit, or just return the new call?
#' @return
#' * `coef()`: a vector, named as [lm()] names a treatment and its interactions.
#' * `fitted()`: for each patient, the stage's outcome model at the treatment
#'   received. The model has the treatment-free terms and the full blip.
#' * `residuals()`: the stage's pseudo-outcome less `fitted()`. The last stage's
#'   pseudo-outcome is the outcome. A censored patient gets `NA`, as does, in
#'   both, one with no decision at the stage.
#' * `nobs()`: the number of patients in the fit.
#' * `update()`: a new fit, without the old one's bootstrap. As with [lm()], the
#'   call is evaluated afresh, so its data must be in reach. In a formula, `.`
#'   stands for the old one's side, stage by stage.
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, patients)
#' coef(fit)
#' coef(fit, which = "full")
#' nobs(fit)
#' cor(fitted(fit), residuals(fit))
#' coef(update(fit, method = "iptw_gest", treatment = . ~ . + X1:X2))
#' @export
coef.pats <- function(object, stage = NULL, which = c("partial", "full"), ...) {
  check_no_dots(...)
  check_fit(object)
  field <- if (check_choice(which, "which", c("partial", "full")) == "full") "full_coefficients" else "coefficients"
  unlist(lapply(object$stages[check_stages(object, stage)], `[[`, field))
}

#' @rdname coef.pats
#' @export
fitted.pats <- function(object, stage = 1, ...) {
  check_no_dots(...)
  j <- check_stage(check_fit(object), stage)
  by_row(fitted_outcome(object, j), object, object$stages[[j]])
}

#' @rdname coef.pats
#' @export
residuals.pats <- function(object, stage = 1, ...) {
  check_no_dots(...)
  j <- check_stage(check_fit(object), stage)
  by_row(stage_residuals(object, j), object, object$stages[[j]])
}

fitted_outcome <- function(fit, j) {
  stage <- fit$stages[[j]]
  input <- fit$input$stages[[j]]
  free <- linear_predictor(input$treatment_free, stage$models$treatment_free$coefficients)
  at_stage(free + input$received * linear_predictor(input$blip, stage$full_coefficients), stage)
}

stage_residuals <- function(fit, j) {
  residuals <- at_stage(fit$stages[[j]]$pseudo_outcome, fit$stages[[j]]) - fitted_outcome(fit, j)
  replace(residuals, fit$input$censoring$event == 0, NA)
}

#' @rdname coef.pats
#' @export
nobs.pats <- function(object, ...) {
  length(object$rows)
}

#' @rdname coef.pats
#' @export
update.pats <- function(object, ..., evaluate = TRUE) {
  check_fit(object)
  changes <- rlang::enquos(...)
  if (length(changes) > 0 && !rlang::is_named(changes)) {
    stop_pats("argument", "`update()` needs its arguments named.", "Write, say, `update(fit, tailor = ~ age)`.")
  }
  call <- object$call
  if ("method" %in% names(changes)) {
    call[[1]] <- quote(pats)
  }
  for (name in names(changes)) {
    call[[name]] <- updated_argument(object, name, changes[[name]])
  }
  call[[1]] <- call("::", quote(pats), call[[1]])
  if (check_flag(evaluate, "evaluate")) eval(call, parent.frame()) else call
}

# The new argument's expression, with any `.` filled in from the old formulas.
updated_argument <- function(fit, name, change) {
  expression <- rlang::quo_get_expr(change)
  if (is.null(fit$stages[[1]]$terms[[name]]) || !"." %in% all.names(expression)) {
    return(expression)
  }
  new <- as_formula_list(rlang::eval_tidy(change), name)
  if (!length(new) %in% c(1, length(fit$stages))) {
    stop_argument(name, "one formula, or a list with one for each stage", new)
  }
  filled <- Map(function(stage, formula) {
    old <- stats::formula(stage$terms[[name]])
    if (name == "treatment") {
      old <- stats::as.formula(call("~", str2lang(stage$label), old[[2]]))
    }
    as.call(as.list(stats::update(old, formula)))
  }, fit$stages, new)
  as.call(c(quote(list), filled))
}
