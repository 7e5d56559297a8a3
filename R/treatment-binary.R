# A treatment of two values. It is two arms, with one number for a propensity.

# The reference is the smaller number, FALSE, or the first level.
#' @export
read_treatment_values.pats_binary <- function(stage, value, given, j) {
  levels <- unique(value)
  # sort() would take a fiftieth of a small fit.
  levels <- if (is.numeric(levels) && length(levels) == 2 && !anyNA(levels)) range(levels) else sort(levels)
  if (length(levels) < 2) {
    has <- if (length(levels) == 0) "no patient has it" else paste("it has 1 value:", show_values(levels))
    stop_pats(
      "treatment", locate(at(j, "treatment"), backticked(given$name), " must vary, but ", has, "."),
      "At least two treatments must occur."
    )
  }
  if (is.character(value) || is.factor(value)) {
    check_distinct_levels(as.character(levels), given$name, at(j, "treatment"))
  }
  report_text_reference(levels, given$name, j)
  stage$levels <- levels
  stage
}

#' @export
read_known_propensity.pats_binary <- function(stage, p, rows, j) {
  if (is.matrix(p)) {
    return(NextMethod())
  }
  check_probabilities(p, rows, j, "Give the probability of the non-reference treatment.")
  list(p)
}
