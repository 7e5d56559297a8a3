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
    stop_pats("treatment", locate(where, backticked(name), " has several columns."), "Give one treatment a stage.")
  }
  label <- if (is.symbol(expression) && name == make.names(name)) name else deparse1(expression, backtick = TRUE)
  list(name = name, label = label, columns = names(columns), value = drop(value), dose = dose)
}

# A stage for the treatment that read_treatment() has `given`, whose patients had this `value` of it.
describe_treatment <- function(given, value, j, ...) {
  distinct <- if (is_zero_one(value)) 0:1 else if (is.null(given$dose)) unique(value)
  if (is.character(distinct) || is.factor(distinct)) {
    check_encoding(as.character(distinct), given$name, at(j, "treatment"))
  }
  kind <- if (!is.null(given$dose)) "dose" else if (length(distinct) > 2) "arms" else "binary"
  read_treatment_values(new_stage(kind, given$name, given$label, ...), if (kind == "binary") distinct else value, given, j)
}

# Whether integers hold both 0 and 1 and nothing else, which is quick to tell.
is_zero_one <- function(x) {
  is.integer(x) && !is.object(x) && length(x) > 1 && identical(c(min(x), max(x)), 0:1)
}

report_text_reference <- function(levels, name, j) {
  if (is.character(levels)) {
    inform_pats(
      "reference",
      locate(
        at(j, "treatment"), backticked(name), " is text, so its reference is the first value in alphabetical order, ",
        show_values(levels[1]), ". Effects are those of ", show_values(levels[-1]), "."
      ),
      "To choose the reference, make it the first level of a factor."
    )
  }
}

# What each part of a blip is worth: more is better, and above 0 beats the reference.
worth_of <- function(fit, j, blips) {
  (as.matrix(blips) - rep(blip_bounds(fit, j), each = NROW(blips))) * goal_sign(fit)
}

# The coded best treatment for each row of blips.
best_code <- function(fit, j, blips) {
  best_treatment(fit$stages[[j]], worth_of(fit, j, blips))
}

# The effect of coded treatments over the reference.
effect_of <- function(stage, treatment, blips) {
  rowSums(treatment_basis(stage, treatment) * blips)
}

# The part that each coefficient belongs to.
part_of <- function(designs) {
  rep(seq_along(designs), lengths(designs))
}

# A column for each part.
linear_blips <- function(designs, coefficients) {
  as_matrix(Map(linear_predictor, designs, split(coefficients, part_of(designs))))
}

blip_names <- function(designs, labels) {
  named <- character()
  for (k in seq_along(designs)) {
    columns <- names(designs[[k]])
    named <- c(named, replace(sprintf("%s:%s", labels[k], columns), columns == "(Intercept)", labels[k]))
  }
  named
}

# The tables of a fit name the treatments, unless every one is 1 against 0.
names_treatments <- function(fit) {
  plain <- function(stage) {
    (is.numeric(stage$levels) || is.logical(stage$levels)) && identical(as.numeric(stage$levels), c(0, 1))
  }
  !all(vapply(fit$stages, plain, logical(1)))
}

# Coded treatments of stage `j` as text, or as numbers if every stage has a dose.
show_treatment <- function(fit, j, code) {
  value <- decode_treatment(fit$stages[[j]], code)
  if (!any(stages_have_arms(fit))) value else as.character(value)
}

# The columns `treatment` and `reference`, if the fit's tables have them or the reference is another.
treatment_columns <- function(fit, j, treatment, reference = 0 * treatment) {
  if (names_treatments(fit) || any(reference != 0, na.rm = TRUE)) {
    list(treatment = show_treatment(fit, j, treatment), reference = show_treatment(fit, j, reference))
  }
}
