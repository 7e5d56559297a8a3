# What a treatment is: two values in the user's coding, the reference first.

read_treatment <- function(formula, data, rows, j) {
  where <- at(j, "treatment")
  expression <- formula[[2]]
  name <- deparse1(expression)
  columns <- lapply(rlang::set_names(symbols_in(expression)), find_column, data, environment(formula), rows, where)
  columns <- Filter(Negate(is.null), columns)
  if (is.call(expression)) {
    columns <- with_plain_columns(columns, expression, emptyenv())
    check_text_in_call(expression, columns, where)
  }
  value <- plain_column(evaluate_variable(expression, columns, environment(formula), rows, where), name, where)
  if (NCOL(value) != 1) {
    stop_pats("treatment", paste0(where, backticked(name), " has several columns."), "Give one binary treatment.")
  }
  list(name = name, label = deparse1(expression, backtick = TRUE), columns = names(columns), value = drop(value))
}

# The reference is the smaller number, FALSE, or the first level.
treatment_levels <- function(value, name, j) {
  levels <- sort(unique(value))
  if (length(levels) != 2) {
    has <- if (length(levels) == 0) {
      "no patient has it"
    } else {
      paste0("it has ", show_count(length(levels), "value"), ": ", show_values(levels))
    }
    remedy <- if (length(levels) > 2) {
      "Recode it to two values, with NA for what is missing."
    } else {
      "Both treatments must occur."
    }
    stop_pats("treatment", paste0(at(j, "treatment"), backticked(name), " must be binary, but ", has, "."), remedy)
  }
  if (is.character(value) || is.factor(value)) {
    check_distinct_levels(as.character(levels), name, at(j, "treatment"))
  }
  if (is.character(value)) {
    inform_pats(
      "reference",
      paste0(
        at(j, "treatment"), backticked(name), " is text, so its reference is the first value in alphabetical order, ",
        show_values(levels[1]), ". Effects are those of ", show_values(levels[-1]), "."
      ),
      "To choose the reference, make it the first level of a factor."
    )
  }
  levels
}

# 0 for the reference and 1 for the other treatment.
treatment_indicator <- function(value, levels) {
  if (is.double(value) && identical(as.vector(levels), c(0, 1))) value else match(value, levels) - 1
}

treats <- function(blip, maximize) {
  if (maximize) blip > 0 else blip < 0
}

best_treatment <- function(blip, levels, maximize) {
  levels[1 + treats(blip, maximize)]
}

# The weights that balance covariates between the treatments.
balancing_weights <- function(received, propensity, balance) {
  if (balance == "overlap") abs(received - propensity) else 1 / (1 - abs(received - propensity))
}

blip_names <- function(columns, treatment_label) {
  ifelse(columns == "(Intercept)", treatment_label, paste0(treatment_label, ":", columns))
}

# Columns that name the two treatments, for a table with a row for each of
# `stages`. None are needed where every treatment is 1 against 0.
treatment_columns <- function(fit, stages) {
  plain <- function(stage) (is.numeric(stage$levels) || is.logical(stage$levels)) && all(stage$levels == 0:1)
  if (!all(vapply(fit$stages, plain, logical(1)))) {
    level <- function(k) vapply(fit$stages, function(stage) as.character(stage$levels[k]), character(1))[stages]
    list(treatment = level(2), reference = level(1))
  }
}

add_treatment_columns <- function(table, fit) {
  columns <- treatment_columns(fit, table$stage)
  table[make.unique(c(names(table), names(columns)))[-seq_along(table)]] <- columns
  table
}
