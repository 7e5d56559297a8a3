# What a treatment is: two values in the user's coding, the reference first.

read_treatment <- function(formula, data, rows, j) {
  where <- at(j, "treatment")
  expression <- formula[[2]]
  name <- deparse1(expression)
  columns <- lapply(rlang::set_names(symbols_in(expression)), find_column, data, environment(formula), rows, where)
  columns <- Filter(Negate(is.null), columns)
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
