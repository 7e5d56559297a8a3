# Evaluates the variables of a formula.

evaluate_variable <- function(variable, data, env, n, where, rows = NULL) {
  if (is.symbol(variable)) {
    return(data[[as.character(variable)]] %||% stop_unknown_column(as.character(variable), data, where))
  }
  if (!is.null(rows)) {
    check_term_inputs(variable, data, where, rows)
  }
  label <- backticked(variable_name(variable))
  value <- tryCatch(eval(variable, data, env), error = function(e) {
    stop_pats(
      "evaluation", locate(where, label, " could not be evaluated: ", conditionMessage(e)),
      "Check the term, the types of its variables, and that its package is loaded."
    )
  })
  if (!is.atomic(value) || NROW(value) != n) {
    stop_pats(
      "evaluation", locate(where, label, " does not give one value for each patient."),
      "Check that its variables are columns of the data."
    )
  }
  value
}

# Checks for problems that are quicker to find, or clearer to report, before a term's call is evaluated.
check_term_inputs <- function(variable, data, where, rows) {
  for (name in intersect(symbols_in(variable), names(data))) {
    if (any(is.infinite(data[[name]]))) {
      check_finite(replace(data[[name]], is.na(data[[name]]), 0), name, where, rows)
    }
  }
  if (rlang::is_call(variable, "|")) {
    sides <- data[as.character(Filter(is.symbol, operands(variable)))]
    if (!all(vapply(sides, function(x) !is.factor(x) && all(x %in% c(0, 1, NA)), logical(1)))) {
      stop_special_term(variable, where)
    }
  }
  if (rlang::is_call(variable, c("factor", "as.factor"), n = 1) && is.symbol(variable[[2]])) {
    check_not_identifier(data[[as.character(variable[[2]])]], variable_name(variable), where)
  }
}
