# Evaluates the left side of a stage's treatment formula, and decides whether the treatment is binary, arms or a dose.

read_treatment <- function(formula, data, rows, j, where = at(j, "treatment")) {
  dose <- read_dose_call(formula, j)
  expression <- dose$x %||% formula[[2]]
  name <- variable_name(expression)
  columns <- lapply(rlang::set_names(symbols_in(expression)), find_column, data, environment(formula), rows, where)
  columns <- columns[!vapply(columns, is.null, logical(1))]
  if (is.call(expression)) {
    columns <- with_plain_columns(columns, expression, emptyenv())
    check_text_in_call(expression, columns, where)
  }
  value <- plain_column(evaluate_variable(expression, columns, environment(formula), rows, where), name, where)
  if (NCOL(value) != 1) {
    stop_pats("treatment", locate(where, backticked(name), " has several columns."), "Give each stage one treatment.")
  }
  label <- if (is.symbol(expression) && name == make.names(name)) name else deparse1(expression, backtick = TRUE)
  list(name = name, label = label, columns = names(columns), value = drop(value), dose = dose)
}

# A new_stage() of the right kind. `treatment` is from read_treatment(), and `value` has the treatments that the stage's
# patients received.
describe_treatment <- function(treatment, value, j, ...) {
  distinct <- if (is_zero_one(value)) 0:1 else if (is.null(treatment$dose)) unique(value)
  if (is.character(distinct) || is.factor(distinct)) {
    check_encoding(as.character(distinct), treatment$name, at(j, "treatment"))
  }
  kind <- if (!is.null(treatment$dose)) "dose" else if (length(distinct) > 2) "arms" else "binary"
  stage <- new_stage(kind, treatment$name, treatment$label, ...)
  read_treatment_values(stage, if (kind == "binary") distinct else value, treatment, j)
}
