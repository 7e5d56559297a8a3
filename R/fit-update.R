#' Refit a treatment strategy with changed arguments
#'
#' `update()` repeats the call that made a fit, with some of its arguments changed. Use it to try other tailoring
#' variables, other models, another estimator or other data without typing the whole call again.
#'
#' @section Which data the new fit uses:
#' As with [lm()], the call is evaluated again. Suppose that you made the fit from a data frame in your workspace, and
#' have since changed that data frame. The new fit then uses the changed data, and a message says so.
#'
#' Sometimes a name in the call could now refer to an unrelated object. To prevent that mistake, `update()` uses the
#' fit's own copy of the data, or of another argument, in these cases:
#'
#' * The object was a local variable of a function when the fit was made.
#' * The name now refers to a local variable of a function.
#' * The object can no longer be found.
#' * The call draws its data at random, as `data = pats_simulate(500)` does.
#'
#' The fit's copy of the data has only the columns that the fit used. To add a term in another column, pass `data` too.
#'
#' @section Refitting to other data:
#' If you pass `data`, its columns are coded as they were in the original fit. Factors keep the order of their levels,
#' and therefore their reference levels, and durations keep their units. A message names any columns that were recoded.
#' To use the new data's own levels and units, run `eval(update(fit, data = new_data, evaluate = FALSE))`.
#'
#' @section Fits from earlier versions:
#' A fit that was saved by version 0.1.0 keeps that version's defaults for `pseudo_outcome` and `variance`. See
#' [pats-earlier-versions].
#'
#' @param object A fit of class `pats`, from [pats()] or any other estimator.
#' @param ... Named arguments of [pats()], or of [pats_crossfit()] for a cross-fitted fit, with their new values. `NULL`
#'   restores an argument's default. In a formula, `.` stands for the same side of the old formula, at each stage.
#' @param evaluate A logical: `TRUE` to refit, or `FALSE` to return the new call without running it.
#' @return A new fit of class `pats`, or a call if `evaluate = FALSE`. The new fit does not keep the old fit's
#'   bootstrap results.
#' @family estimators
#' @concept refit
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, patients)
#'
#' # Tailor the rule on X2 in place of X1.
#' update(fit, tailor = ~X2)
#'
#' # Change the estimator, and add an interaction to the propensity score model.
#' coef(update(fit, method = "iptw_gest", treatment = . ~ . + X1:X2))
#' @export
update.pats <- function(object, ..., evaluate = TRUE) {
  object <- check_fit(object)
  changes <- rlang::enquos(...)
  if (length(changes) > 0 && !rlang::is_named(changes)) {
    stop_pats("argument", "`update()` needs its arguments named.", "Write, say, `update(fit, tailor = ~ age)`.")
  }
  env <- parent.frame()
  shown <- as.list(object$call)
  if ("method" %in% names(changes)) {
    shown[[1]] <- quote(pats)
  }
  estimator <- call("::", quote(pats), shown[[1]])
  defaults <- object$defaults[intersect(c("pseudo_outcome", "variance"), names(object$defaults))]
  defaults <- defaults[setdiff(names(defaults), names(shown))]
  shown[names(defaults)] <- defaults
  arguments <- shown[-1]
  for (name in names(changes)) {
    change <- changed_argument(object, name, changes[[name]])
    shown[[name]] <- change$shown
    arguments[[name]] <- change$value
  }
  if (!check_flag(evaluate, "evaluate")) {
    return(as.call(c(estimator, shown[-1])))
  }
  for (name in setdiff(names(arguments), names(changes))) {
    arguments[name] <- list(
      if (name == "data") original_data(object, env) else own_argument(object, name, arguments[[name]], env)
    )
  }
  if (is.data.frame(arguments$data)) {
    arguments$data <- later_data(object, arguments$data, names(changes))
  }
  fit <- supplying(setdiff(names(defaults), names(changes)), eval(as.call(c(estimator, arguments)), env))
  fit <- keep_origins(fit, object, arguments, changes)
  fit$call <- seal_call(as.call(shown), c(names(fit$columns), fit$arguments$data$columns))
  fit
}

# Reads `data` with the fit's levels and units, unless pats_value() has done so already. `changed` names the arguments
# that update() was given.
later_data <- function(fit, data, changed) {
  if (isTRUE(attr(data, "pats_reader")$strict)) {
    return(data)
  }
  fit$reader$outcome <- if (!"outcome" %in% changed) fit$reader$outcome
  data <- read_later(fit, data, at(NULL, "data"), strict = FALSE)
  reread <- attr(data, "pats_reader")$changed
  if (length(reread) > 0) {
    inform_pats(
      "update",
      locate(at(NULL, "data"), show_names(reread), " is read with the levels or units that it had in the fit."),
      "To use the new data's own levels and units, call the estimator directly, without `update()`."
    )
  }
  data
}

# The new fit's call shows each argument as the user wrote it. This records the objects that those expressions name, as
# remember_call() does, so that a further update() cannot mistake other objects for them.
keep_origins <- function(fit, object, arguments, changes) {
  for (name in names(arguments)) {
    origin <- object$arguments[[name]]
    if (name %in% names(changes)) {
      columns <- c(names(fit$columns), fit$arguments$data$columns)
      origin <- argument_origin(rlang::quo_get_expr(changes[[name]]), rlang::quo_get_env(changes[[name]]), columns)
    }
    if (length(origin$names) > 0 || isTRUE(origin$local)) {
      kept <- fit$arguments[[name]] %||%
        list(value = origin$value %||% seal_call(arguments[[name]], names(fit$columns)))
      fit$arguments[[name]] <- replace(kept, c("names", "local"), origin[c("names", "local")])
    }
  }
  fit
}

# How a changed argument is `shown` in the call, and the `value` to pass for it.
changed_argument <- function(fit, name, change) {
  expression <- rlang::quo_get_expr(change)
  if (is.null(expression) || name %in% quoted_arguments) {
    return(list(shown = expression, value = if (!is.null(expression)) change))
  }
  value <- tryCatch(rlang::eval_tidy(change), error = function(e) stop_unevaluated_argument(name, e))
  filled <- if (name == "censoring") fill_censoring_dot(fit, value) else fill_dots(fit, name, value)
  list(shown = if (is.null(value)) NULL else filled %||% expression, value = filled %||% value)
}

# The new formulas, with each `.` filled in from the old; NULL if there is none.
fill_dots <- function(fit, name, value) {
  models <- c("treatment", "treatment_free", "blip", "tailor", "partial_treatment", "covariates")
  if (!name %in% models || !any(vapply(if (is.list(value)) value else list(value), has_dot, logical(1)))) {
    return(NULL)
  }
  new <- as_formula_list(value, name, names_of_stages(fit))
  new <- lapply(new, later_formula, fit = fit)
  stages <- written_stages(fit)
  if (!length(new) %in% c(1, length(stages))) {
    stop_argument(name, "one formula, or a list with one for each stage", new)
  }
  entries <- if (name == "treatment") vapply(names_of_stages(fit)[seq_along(stages)], `[`, character(1), 2)
  filled <- Map(function(stage, formula) {
    old <- stage$terms[[name]] %||% stage$terms$tailor %||% stage$terms$blip
    fill_dot(old, formula, if (name == "treatment") stage$left %||% str2lang(stage$label))
  }, stages, new)
  # The names of the old `treatment` list are kept, since other arguments may be matched to the stages by them.
  if (any(entries != seq_along(entries))) stats::setNames(filled, entries) else filled
}

fill_censoring_dot <- function(fit, censoring) {
  new <- if (inherits(censoring, "pats_censoring")) c(censoring$formula)
  new <- if (any(vapply(new, has_dot, logical(1)))) in_stage_order(new, names_of_stages(fit), "formula")
  old <- Filter(Negate(is.null), written_censoring(fit))
  if (any(vapply(new, has_dot, logical(1))) && length(old) > 0 && length(new) %in% c(1, length(old))) {
    censoring$formula <- Map(fill_dot, old, lapply(new, later_formula, fit = fit))
    censoring
  }
}

# Fills in one formula's `.`. The old terms keep the constants and functions that they referred to, unless the new
# formula uses the same name; anything else is found in the new formula's environment.
fill_dot <- function(old, new, left = NULL) {
  filled <- stats::update(stats::as.formula(as.call(c(quote(`~`), left, old[[2]]))), new)
  if (!is.null(left) && length(new) == 3 && identical(new[[2]], quote(.))) {
    filled[[2]] <- left
  }
  old_objects <- if (!identical(environment(old), baseenv())) as.list(environment(old), all.names = TRUE)
  environment(filled) <- list2env(
    as.list(old_objects[setdiff(names(old_objects), all.names(new))]), parent = environment(new)
  )
  as_tree(filled, attr(new, "tree"))
}

# What to pass for an unchanged argument: its `expression`, or the fit's copy of its value if that expression could mean
# something else in `env`.
own_argument <- function(fit, name, expression, env) {
  kept <- fit$arguments[[name]]
  elsewhere <- function(name) !exists(name, env) || belongs_to_function(name, env)
  if (isTRUE(kept$local) || any(vapply(kept$names, elsewhere, logical(1)))) kept$value else expression
}

# The data for an update that gives none: what the call's expression finds in `env`, or the fit's own copy if that finds
# no data frame, or finds different data that belong to a function or are drawn at random.
original_data <- function(fit, env) {
  expression <- fit$call$data
  kept <- fit$arguments$data
  if (is.null(kept)) {
    return(expression)
  }
  stored <- as_frame(c(kept$value, fit$columns)[kept$columns], fit$data_rows, fit$reader$row_names)
  random_state <- globalenv()$.Random.seed
  found <- tryCatch(eval(expression, env), error = function(e) NULL)
  if (!is.data.frame(found)) {
    return(stored)
  }
  read <- read_later(fit, found, at(NULL, "data"), strict = FALSE)
  if (identical(lapply(kept$columns, function(name) read[[name]]), unname(as.list(stored)))) {
    return(found)
  }
  label <- backticked(rlang::as_label(expression))
  foreign <- kept$local || any(vapply(kept$names, belongs_to_function, logical(1), env))
  if (foreign || !identical(random_state, globalenv()$.Random.seed)) {
    inform_pats(
      "update", paste0(label, " here is not the data that was fitted, so the fit's own copy is used."),
      "To fit other data, pass it as `data`."
    )
    return(stored)
  }
  inform_pats("update", paste0(label, " has changed since the fit was made, and the new fit uses it as it is now."))
  found
}
