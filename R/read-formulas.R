# Reads the model formulas, stage by stage.

# A list of stages, each a named list of the formulas that were given. Its attribute `stages` is from stage_names().
stage_formulas <- function(models) {
  entries <- if (is.list(models$treatment)) names(models$treatment)
  numbers <- if (!is.null(entries)) stage_names(character(length(entries)))
  numbered <- any(entries %in% unlist(numbers))
  models$treatment <- as_formula_list(models$treatment, "treatment", if (numbered) numbers)
  stages <- stage_names(vapply(models$treatment, left_name, character(1)), if (!numbered) entries)
  for (name in names(models)[names(models) != "treatment"]) {
    models[[name]] <- as_formula_list(models[[name]], name, stages)
  }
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
  structure(stages = stages, lapply(seq_len(counts[1]), function(j) {
    stage <- lapply(models, `[[`, j)
    check_sides(stage, j)
    stage
  }))
}

# The variable on a formula's left, or inside the call there.
left_name <- function(formula) {
  if (length(formula) == 3) c(all.vars(formula[[2]]), "")[1] else ""
}

as_formula_list <- function(x, name, stages = NULL) {
  if (inherits(x, "formula")) {
    return(list(x))
  }
  x <- if (is.list(x) && !is.null(names(x)) && !is.null(stages)) in_stage_order(x, stages, name) else x
  if (!is.list(x) || length(x) == 0 || !all(vapply(x, inherits, logical(1), "formula"))) {
    stop_argument(name, "a formula, or a list with one formula for each stage", x)
  }
  unname(x)
}

check_sides <- function(stage, j) {
  if (length(stage$treatment) != 3) {
    stop_pats(
      "formula", locate(at(j, "treatment"), "the formula does not name the treatment."),
      "Put it on the left, as in `A ~ age + sex`."
    )
  }
  for (name in names(stage)[names(stage) != "treatment"]) {
    repeats_treatment <- name == "partial_treatment" && identical(stage[[name]][[2]], stage$treatment[[2]])
    if (length(stage[[name]]) == 3 && !repeats_treatment) {
      stop_pats(
        "formula", locate(at(j, name), "the formula has ", backticked(deparse1(stage[[name]][[2]])), " on its left."),
        "Write it one-sided, as in `~ age + sex`."
      )
    }
  }
}

# The terms of a formula's right side. `dot` holds the columns that `.` stands for, and `allowed` names any special
# terms, such as `strata`, that this formula may use.
right_terms <- function(formula, where, dot = NULL, allowed = NULL) {
  formula <- right_side(formula)
  dotted <- any(all.names(formula) == ".")
  if (dotted && length(dot) == 0) {
    stop_pats(
      "formula", locate(where, "`.` needs `data` and a single stage, or it could include later variables."),
      "Name the variables."
    )
  }
  if (dotted) {
    formula[[2]] <- do.call(substitute, list(formula[[2]], list(. = call("(", sum_of(lapply(dot, as.symbol))))))
  }
  terms <- withCallingHandlers(
    stats::terms(formula),
    error = function(e) stop_pats("formula", locate(where, "the formula is not valid: ", conditionMessage(e)))
  )
  if (!is.null(attr(terms, "offset"))) {
    stop_pats("formula", locate(where, "`offset()` is not supported."), "Enter the variable as an ordinary term.")
  }
  names <- all.names(formula)
  if (any(names %in% names(special_remedies))) {
    check_special_terms(terms, where, setdiff(names(special_remedies), allowed))
  }
  # A variable that was only subtracted must not count as used.
  if (any(names == "-")) {
    terms <- terms_from_labels(attr(terms, "term.labels"), attr(terms, "intercept"), environment(formula))
  }
  terms
}

# The special terms of other modelling packages, each with advice on what to write instead.
special_remedies <- local({
  clustered <- "Pass the grouping variable as `cluster`."
  smooth <- "Use a fixed basis, such as `splines::ns(x, 4)`."
  c(
    cluster = clustered, frailty = clustered, frailty.gamma = clustered, frailty.gaussian = clustered,
    frailty.t = clustered, Error = clustered, "|" = clustered, "||" = clustered,
    strata = "Enter the variable with `factor()`, or pass it as `cluster`.",
    s = smooth, te = smooth, ti = smooth, t2 = smooth, lo = smooth, pspline = smooth,
    ridge = "Enter the variables as ordinary terms.", tt = "Enter the variable as an ordinary term.",
    offset = "Enter the variable as an ordinary term.", weights = "Pass the variable as `weights`."
  )
})

check_special_terms <- function(terms, where, refused) {
  for (variable in Filter(function(x) rlang::is_call(x, refused), term_variables(terms))) {
    name <- rlang::call_name(variable)
    definition <- get0(name, environment(terms) %||% globalenv(), mode = "function")
    # `a | b` may be a condition, and the user may have a function of that name.
    special <- if (name %in% c("|", "||")) {
      is.numeric(variable[[2]]) || rlang::is_call(variable[[2]], "+")
    } else {
      is.null(definition) || !is.symbol(variable[[1]]) || isNamespace(environment(definition) %||% baseenv())
    }
    if (special) {
      stop_special_term(variable, where)
    }
  }
}

stop_special_term <- function(variable, where) {
  stop_pats(
    "formula",
    locate(where, backticked(deparse1(variable)), " is another package's special term, which pats does not support."),
    special_remedies[[rlang::call_name(variable)]]
  )
}
