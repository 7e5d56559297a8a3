# Reads the model formulas, stage by stage.

# A list of stages, each a named list of the formulas that were given.
stage_formulas <- function(models) {
  models <- Map(as_formula_list, models, names(models))
  counts <- lengths(models)
  if (any(counts != counts[1])) {
    stop_pats(
      "stages",
      paste0(
        "The lists of formulas differ in length: ",
        listing(paste(backticked(names(counts)), "has", counts), most = Inf), "."
      ),
      "Give each list one formula for every stage."
    )
  }
  lapply(seq_len(counts[1]), function(j) {
    stage <- lapply(models, `[[`, j)
    check_sides(stage, j)
    stage
  })
}

as_formula_list <- function(x, name) {
  if (inherits(x, "formula")) {
    return(list(x))
  }
  if (!is.list(x) || length(x) == 0 || !all(vapply(x, inherits, logical(1), "formula"))) {
    stop_argument(name, "a formula, or a list with one formula for each stage", x)
  }
  unname(x)
}

check_sides <- function(stage, j) {
  if (length(stage$treatment) != 3) {
    stop_pats(
      "formula", paste0(at(j, "treatment"), "the formula does not name the treatment."),
      "Put it on the left, as in `A ~ age + sex`."
    )
  }
  for (name in setdiff(names(stage), "treatment")) {
    repeats_treatment <- name == "partial_treatment" && identical(stage[[name]][[2]], stage$treatment[[2]])
    if (length(stage[[name]]) == 3 && !repeats_treatment) {
      stop_pats(
        "formula", paste0(at(j, name), "the formula has ", backticked(deparse1(stage[[name]][[2]])), " on its left."),
        "Write it one-sided, as in `~ age + sex`."
      )
    }
  }
}

# The terms of a formula's right side. `dot` holds the columns that `.` means.
right_terms <- function(formula, where, dot = NULL) {
  if (length(formula) == 3) {
    formula <- formula[-2]
  }
  has_dot <- "." %in% all.names(formula)
  if (has_dot && length(dot) == 0) {
    stop_pats(
      "formula", paste0(where, "`.` needs `data` and a single stage, or it could take in later variables."),
      "Name the variables."
    )
  }
  terms <- tryCatch(
    stats::terms(formula, data = if (has_dot) as_frame(stats::setNames(as.list(dot), dot), 1)),
    error = function(e) stop_pats("formula", paste0(where, "the formula is not valid: ", conditionMessage(e)))
  )
  if (!is.null(attr(terms, "offset"))) {
    stop_pats("formula", paste0(where, "`offset()` is not supported."), "Enter the variable as an ordinary term.")
  }
  # A variable that was only subtracted must not count as used.
  if ("-" %in% all.names(formula)) {
    terms <- terms_from_labels(attr(terms, "term.labels"), attr(terms, "intercept"), environment(formula))
  }
  terms
}

terms_from_labels <- function(labels, intercept, env) {
  parts <- c(if (intercept == 0 || length(labels) == 0) list(as.numeric(intercept)), lapply(labels, str2lang))
  right <- Reduce(function(sum, part) call("+", sum, part), parts)
  stats::terms(stats::as.formula(call("~", right), env))
}

# The expressions that a model frame would evaluate, such as `log(age)`.
term_variables <- function(terms) {
  as.list(attr(terms, "variables"))[-1]
}

# The names that an expression looks up as values.
symbols_in <- function(expression) {
  if (is.symbol(expression)) {
    return(setdiff(as.character(expression), ""))
  }
  if (!is.call(expression) || rlang::is_call(expression, c("::", ":::"))) {
    return(character())
  }
  if (rlang::is_call(expression, "function")) {
    return(setdiff(symbols_in(expression[[3]]), names(expression[[2]])))
  }
  parts <- if (rlang::is_call(expression, c("$", "@"))) list(expression[[2]]) else as.list(expression)[-1]
  unique(as.character(unlist(lapply(parts, symbols_in))))
}

term_symbols <- function(terms) {
  variables <- attr(terms, "variables")
  if (length(all.names(variables)) == length(variables)) all.vars(variables) else symbols_in(variables)
}

as_frame <- function(columns, rows) {
  structure(columns, names = as.character(names(columns)), class = "data.frame", row.names = .set_row_names(rows))
}
