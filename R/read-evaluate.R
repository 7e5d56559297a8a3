# Evaluates the arguments that name columns, such as `outcome` and `weights`.

# Evaluates an argument that is given as a bare column or expression, a column name as a string, a one-sided formula or
# a vector. Returns its `value`, a `label` for messages, and the `source` and `columns` that it came from.
eval_column_argument <- function(quosure, data, name) {
  evaluate <- function(quosure) eval_in_data(quosure, data, name)
  forwarded <- forwarded_argument(quosure, data)
  value <- if (is.null(forwarded)) evaluate(quosure) else forwarded$value
  source <- if (is.null(forwarded)) rlang::quo_get_expr(quosure)
  if (inherits(value, "formula")) {
    if (length(value) != 2) {
      stop_pats("argument", paste0("`", name, "` is a two-sided formula."), "Write it one-sided, as in `~ x`.")
    }
    source <- value[[2]]
    value <- evaluate(rlang::new_quosure(source, environment(value) %||% globalenv()))
  } else if (rlang::is_string(value) && !identical(nrow(data), 1L)) {
    source <- as.symbol(if (nzchar(value)) value else "\"\"")
    value <- evaluate(rlang::new_quosure(source, if (is.null(data)) rlang::quo_get_env(quosure) else emptyenv()))
  }
  if (is.function(value)) {
    stop_unknown_column(deparse1(source), data, at(NULL, name))
  }
  column_argument(value, source, data, name)
}

column_argument <- function(value, source, data, name) {
  columns <- if (is.language(source)) symbols_in(source)
  columns <- if (is.null(data)) columns else intersect(columns, names(data))
  list(
    value = if (length(columns) == 0 && name != "subset") in_row_order(value, data, name) else value,
    label = if (is.symbol(source)) as.character(source) else if (is.call(source)) rlang::as_label(source) else name,
    source = source, columns = columns
  )
}

eval_in_data <- function(quosure, data, name) {
  expression <- rlang::quo_get_expr(quosure)
  if (!is.language(expression)) {
    return(expression)
  }
  check_unique_columns(symbols_in(expression), data, at(NULL, name))
  if (is.symbol(expression) && as.character(expression) %in% names(data)) {
    return(.subset2(data, as.character(expression)))
  }
  mask <- if (is.call(expression)) data_mask(quosure, data)
  check_text_in_call(expression, mask, at(NULL, name))
  if (!is.null(visit_context$before) && name %in% c("eligible", "propensity", "previous()")) {
    check_own_row(expression, mask, rlang::quo_get_env(quosure), at(NULL, name))
  }
  checked <- quosure
  if (calls_surv(expression, rlang::quo_get_env(quosure))) {
    expression[[1]] <- checked_surv(expression, at(NULL, name))
    checked <- rlang::quo_set_expr(quosure, expression)
  }
  tryCatch(rlang::eval_tidy(checked, mask), error = function(e) {
    if (inherits(e, "pats_error")) stop(e) else stop_unevaluated(quosure, data, name, e)
  })
}

# Whether the expression calls the survival package's `Surv()`, which need not be attached.
calls_surv <- function(expression, env) {
  if (!rlang::is_call(expression, "Surv", ns = c("", "survival")) || !requireNamespace("survival", quietly = TRUE)) {
    return(FALSE)
  }
  is.call(expression[[1]]) || identical(get0("Surv", env, "function", ifnotfound = survival::Surv), survival::Surv)
}

# In `function(d, weights) pats(..., weights = weights)` the wrapper's argument is meant, even if `d` has a column of
# that name. Returns a list with that argument's `value`; NULL if this is not such a case.
forwarded_argument <- function(quosure, data) {
  name <- if (rlang::quo_is_symbol(quosure)) as.character(rlang::quo_get_expr(quosure))
  if (!any(name == names(data), na.rm = TRUE)) {
    return(NULL)
  }
  env <- rlang::quo_get_env(quosure)
  if (!is_argument_of(name, env)) {
    return(NULL)
  }
  found <- tryCatch(list(value = get(name, env)), error = function(e) NULL)
  if (could_give_column(found$value, nrow(data))) found
}

could_give_column <- function(value, rows) {
  is.null(value) || inherits(value, "formula") || rlang::is_string(value) || NROW(value) == rows
}

# The columns to evaluate a quosure among. Those with a repeated or empty name are left out, since they do no harm
# unless they are used.
data_mask <- function(quosure, data) {
  names <- names(data)
  mask <- as.list(data)[!duplicated(names) & !is.na(names) & nzchar(names)]
  # previous() is put in the mask so that it works when pats is not attached.
  if (!is.null(visit_context$before) && is.null(mask[["previous"]])) {
    mask$previous <- previous
  }
  with_plain_columns(mask, rlang::quo_get_expr(quosure), rlang::quo_get_env(quosure))
}

stop_unevaluated <- function(quosure, data, name, error) {
  env <- rlang::quo_get_env(quosure)
  for (symbol in setdiff(symbols_in(rlang::quo_get_expr(quosure)), names(data))) {
    if (!exists(symbol, env)) {
      stop_unknown_column(symbol, data, at(NULL, name))
    }
  }
  stop_pats(
    "evaluation",
    locate(at(NULL, name), backticked(rlang::as_label(quosure)), " could not be evaluated: ", conditionMessage(error)),
    "From inside a function, pass a column as a string or a one-sided formula."
  )
}
