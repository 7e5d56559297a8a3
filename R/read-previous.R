# Defines previous(), and refuses any other term that reads another row of long data.
#
# In a formula, `previous(x)` becomes a column with that name, computed once from the long data. In `eligible` and
# `propensity` it is called as a function, and finds each row's predecessor in `visit_context`.

visit_context <- new.env(parent = emptyenv())

#' @rdname by_visit
#' @export
previous <- function(x, first = 0) {
  before <- visit_context$before
  if (is.null(before)) {
    stop_pats(
      "visits", "`previous()` works only in the formulas of a fit that has `visits`.",
      "If the data have a row for each visit, give `visits = by_visit(id, visit)`."
    )
  }
  label <- rlang::as_label(substitute(x))
  where <- paste0("`previous(", label, ")`: ")
  x <- plain_column(x, label, where)
  if (is.matrix(x) || length(x) != length(before)) {
    stop_pats("visits", locate(where, "it needs one value for each row."), "Give it a column of the data.")
  }
  x <- if (is.character(x)) factor(x) else x
  opening <- first_visit_value(x, if (!missing(first)) first, where)
  if (!missing(first) && !"first" %in% names(sys.call())) {
    report_lag(first, label, where)
  }
  if (is.factor(x)) {
    levels(x) <- union(levels(x), opening[!is.na(opening)])
  }
  replace(x[replace(before, before == 0, NA)], which(before == 0), opening)
}

first_visit_value <- function(x, first, where) {
  first <- first %||% if (is.factor(x)) levels(x)[1] else if (time_kind(x) == "a date") NULL else 0
  suits <- if (is.factor(x)) TRUE else if (is.logical(x)) first %in% 0:1 else !is_text(first)
  if (!is.atomic(first) || length(first) != 1 || !(suits || is.na(first))) {
    stop_pats("argument", locate(where, "`first` must be one value of its type."), "Give the value for a first visit.")
  }
  if (is.factor(x)) as.character(first) else if (is.logical(x)) as.logical(first) else first
}

# In other packages the second argument of such a function is the lag.
report_lag <- function(first, label, where) {
  if (is_number(first) && first >= 2 && first == round(first)) {
    warn_pats(
      "previous", locate(where, first, " is taken as its value at a first visit, and not as a lag."),
      paste0(
        "For two visits back, write `previous(previous(", label, "))`. If the value is meant, write `first = ", first,
        "`."
      )
    )
  }
}

# Evaluates `code` with previous() enabled. `before` has the row of each row's previous visit: 0 at a first visit, and
# NA if that row is not in the data.
among_visits <- function(before, code) {
  outer <- visit_context$before
  on.exit(visit_context$before <- outer)
  visit_context$before <- before
  code
}

is_previous <- function(x) {
  rlang::is_call(x, "previous", ns = c("", "pats"))
}

# Replaces each call to previous() in an expression or formula by a symbol with the same text.
name_previous <- function(x) {
  if (is_previous(x)) {
    x[[1]] <- quote(previous)
    return(as.symbol(deparse1(x)))
  }
  if (is.call(x) && "previous" %in% all.names(x)) {
    for (k in which(vapply(as.list(unclass(x)), is.call, logical(1)))) {
      x[[k]] <- name_previous(x[[k]])
    }
  }
  x
}

previous_names <- function(expression) {
  grep("^previous[(].*[)]$", all.vars(expression), value = TRUE, useBytes = TRUE)
}

# For each previous() symbol in the `formulas`, a formula that computes its column.
previous_sources <- function(formulas, columns) {
  sources <- list()
  for (formula in formulas) {
    for (name in setdiff(previous_names(formula), names(sources))) {
      sources[[name]] <- seal_call(rlang::new_formula(NULL, str2lang(name), environment(formula)), columns)
    }
  }
  sources
}

with_columns <- function(data, columns) {
  if (length(columns) == 0) {
    return(data)
  }
  whole <- as_frame(replace(unclass(data), names(columns), columns), nrow(data), attr(data, "row.names"))
  structure(whole, pats_reader = attr(data, "pats_reader"))
}

# Removes the backticks that R puts around a previous() symbol in a term's label.
unquote_previous <- function(labels) {
  if (any(grepl("`previous(", labels, fixed = TRUE))) gsub("`(previous[(][^`]*[)])`", "\\1", labels) else labels
}

cross_row_functions <- c(
  "lag", "lead", "shift", "diff", "ave", "cumsum", "cumprod", "cummax", "cummin", "cummean", "cumany", "cumall",
  "na.locf", "nafill", "rollmean", "rollapply", "embed"
)

# Stops if an expression reads other rows than its own. The usual functions are recognised by name, and any other by
# whether its result changes when the rows are shuffled.
check_own_row <- function(expression, columns, env, where) {
  if (!is.call(expression)) {
    return(invisible())
  }
  names <- all.names(expression)
  values <- all.vars(expression, unique = FALSE)
  named <- any(vapply(intersect(names, cross_row_functions), function(f) sum(names == f) > sum(values == f), TRUE))
  if (named || (!"previous" %in% names && reads_other_rows(expression, columns, env))) {
    stop_pats(
      "visits",
      locate(
        where, backticked(deparse1(expression)),
        " reads other rows, which may belong to another patient or to a later visit."
      ),
      "Use `previous(x)` for the patient's previous visit. Compute anything else by patient, as a column of `data`."
    )
  }
}

reads_other_rows <- function(expression, columns, env) {
  symbols <- symbols_in(expression)
  outside <- lapply(setdiff(symbols, names(columns)), get0, env)
  columns <- columns[intersect(symbols, names(columns))]
  rows <- if (length(columns) > 0) NROW(columns[[1]]) else 0
  if (rows < 3 || any(vapply(outside, NROW, numeric(1)) == rows)) {
    return(FALSE)
  }
  kept <- seq_len(min(rows, 2000))
  shuffled <- order((kept^2 * sqrt(2)) %% 1)
  on_rows <- function(rows) {
    value <- tryCatch(suppressWarnings(eval(expression, lapply(columns, take_rows, rows), env)), error = function(e) 0)
    if (is.atomic(value) && NROW(value) == length(rows)) as.matrix(if (is.factor(value)) value else unclass(value))
  }
  unshuffled <- on_rows(kept)
  !is.null(unshuffled) && !isTRUE(all.equal(c(unshuffled[shuffled, ]), c(on_rows(shuffled)), tolerance = 1e-6))
}
