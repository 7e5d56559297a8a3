# Turns rules into policies that can be valued: the user's `rules`, and a fit's own rules on another cohort.

# For each of the user's `rules`, each stage's coded treatments. `taken` are the names of the other strategies.
user_policies <- function(rules, fit, data, taken) {
  if (is.null(rules) || rlang::is_list(rules, 0)) {
    return(list())
  }
  if (!is.list(rules) || !rlang::is_named(rules) || anyDuplicated(c(taken, names(rules)))) {
    wanted <- "\"embedded\", or a list with a new name for each rule, as in `list(guideline = ~ age < 70, none = 0)`"
    stop_argument("rules", wanted, rules)
  }
  frame <- rule_readable_data(fit, data)
  stages <- seq_along(fit$stages)
  Map(function(rule, name) {
    rule <- if (is.list(rule)) in_stage_order(rule, names_of_stages(fit), "rules") else rep(list(rule), max(stages))
    if (length(rule) != length(stages)) {
      problem <- paste0(" has length ", length(rule), ", and the fit has ", show_count(length(stages), "stage"), ".")
      stop_pats("stages", locate(at(NULL, "rules"), backticked(name), problem), "Give a rule for each stage.")
    }
    Map(apply_rule, unname(rule), stages, name, list(fit), list(frame))
  }, rules, names(rules))
}

# The columns that a user's rule can read: all that the fit or `data` has, on the fit's rows.
rule_readable_data <- function(fit, data) {
  columns <- as.list(fitted_data(fit))
  kept <- Filter(is.atomic, fit$arguments$data$value)
  for (name in setdiff(names(kept), names(columns))) {
    columns[[name]] <- take_rows(plain_column(kept[[name]], name, at(NULL, "data")), long_rows(fit))
  }
  c(columns, further_columns(fit, data, setdiff(names(data), c(names(columns), "", NA))))
}

# The coded treatment that a rule gives each patient.
apply_rule <- function(rule, j, name, fit, columns) {
  where <- locate(at(j, "rules"), backticked(name))
  if (rlang::is_formula(rule, lhs = FALSE)) {
    read <- read_rule_formula(fit, rule, columns, where)
    rule <- read$formula
    columns <- read$columns
  }
  frame <- as_frame(lapply(columns, column_at_stage, fit, j), length(stage_received(fit, j)))
  later <- intersect(later_variables(fit, j), names(frame))
  if (rlang::is_formula(rule, lhs = FALSE)) {
    used <- intersect(later, symbols_in(rule))
    check_rule_variables(rule, frame, where)
    evaluate <- function(frame) eval(rule[[2]], frame, environment(rule))
  } else if (is.function(rule)) {
    used <- NULL
    evaluate <- rule
  } else if (is.atomic(rule) && length(rule) == 1) {
    return(follow_rule(rule, fit, j, where))
  } else {
    stop_pats(
      "argument", locate(where, " is ", show_object(rule), "."),
      "Give one treatment, a one-sided formula or a function; or a `list()` of those, with one for each stage."
    )
  }
  value <- tryCatch(evaluate(frame), error = function(e) {
    stop_pats("evaluation", locate(where, " could not be evaluated: ", conditionMessage(e)), further_columns_advice)
  })
  # A function's variables cannot be listed, so it is taken to use one if setting that to NA changes its result.
  used <- used %||% Filter(function(variable) {
    !identical(value, tryCatch(suppressWarnings(evaluate(replace(frame, variable, NA))), error = identity))
  }, later)
  if (length(used) > 0) {
    stop_pats(
      "leak", locate(where, " uses ", show_names(used), ", which is known only later."),
      "Use what was known before this treatment was chosen. If it was, put it in this stage's `treatment_free`."
    )
  }
  follow_rule(value, fit, j, where)
}

# The codes of the treatments that a rule gives a stage's patients, checked.
follow_rule <- function(value, fit, j, where) {
  stage <- fit$stages[[j]]
  codes <- encode_rule(value, stage, column_at_stage(long_rows(fit), fit, j), where)
  check_support(fit, j, codes, where)
  pad(codes, stage$eligible)
}

further_columns_advice <- "If it needs a column that the fit does not keep, pass the fitted data frame as `data`."

check_rule_variables <- function(rule, frame, where) {
  for (name in setdiff(symbols_in(rule), names(frame))) {
    value <- get0(name, environment(rule) %||% globalenv())
    if (is.null(value) || is.function(value)) {
      stop_pats(
        "unknown_column", locate(where, " uses ", backticked(name), ", which the fit does not have."),
        c(suggest(name, names(frame)), further_columns_advice)
      )
    }
  }
  check_text_in_call(rule[[2]], frame, locate(where, ": "))
}

encode_rule <- function(value, stage, rows, where) {
  if (!is.atomic(value) || !length(value) %in% c(1, length(rows))) {
    counts <- paste(show_count(length(value), "value"), "for", show_row_count(length(rows)))
    stop_pats(
      "length", locate(where, " gives ", counts, "."),
      c("It must give one treatment for each row.", further_columns_advice)
    )
  }
  value <- rep(value, length.out = length(rows))
  if (anyNA(value)) {
    stop_pats("rule", locate(where, " gives NA in ", show_rows(rows[is.na(value)]), "."), "Give everyone a treatment.")
  }
  if (is.logical(value) && has_two_arms(stage)) {
    return(as.double(value))
  }
  valid <- is_treatment(stage, value)
  if (!all(valid) || is.logical(value)) {
    invalid <- show_values(unique(value[!valid | is.logical(value)]))
    stop_pats(
      "rule", locate(where, " gives ", invalid, ", which is not a treatment of ", backticked(stage$name), "."),
      paste0("Its treatments are ", treatment_phrases(stage)$values, ".")
    )
  }
  as.double(encode_treatment(stage, value))
}

# The treatments that a fit's partial rule, if any, and its fully adaptive one give the patients of a `cohort`.
fitted_policies <- function(fit, cohort) {
  lapply(rules_as_fits(fit), function(rule_fit) {
    lapply(seq_along(cohort$stages), function(j) {
      patients <- as_frame(stage_data(cohort, j), length(stage_received(cohort, j)))
      codes <- rule_codes(rule_fit, j, read_newdata(rule_fit, j, patients), nrow(patients))
      follow_rule(decode_treatment(rule_fit$stages[[j]], codes), cohort, j, locate(at(j, "newdata"), "the fitted rule"))
    })
  })
}
