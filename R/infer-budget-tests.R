# vcov(), tidy() and anova() for values under a budget. Each works within one budget at a time.

values_by_budget <- function(x) {
  split_by_budget(x) %||% stop_altered_value()
}

# Stacks a table for each budget, with the `budget` as its first column.
stack_budgets <- function(values, tables) {
  do.call(rbind, Map(function(value, table) cbind(budget = rep(value$budget[1], nrow(table)), table), values, tables))
}

#' @rdname vcov.pats_value
#' @export
vcov.pats_budget <- function(object, time = NULL, ..., budget = NULL) {
  values <- values_by_budget(object)
  shares <- unique(object$budget)
  found <- if (is_number(budget)) which(abs(shares - budget) <= 1e-12) else if (is.null(budget)) seq_along(shares)
  if (length(found) != 1) {
    stop_argument("budget", paste("one of", show_values(shares, "or")), budget)
  }
  vcov(values[[found]], time, ...)
}

#' @export
tidy.pats_budget <- function(x, ...) { # nolint: object_name_linter.
  values <- values_by_budget(x)
  stack_budgets(values, once_each(lapply(values, tidy, ...)))
}

#' @export
anova.pats_budget <- function(object, strategies = NULL, ...) {
  values <- values_by_budget(object)
  tests <- once_each(lapply(values, function(value) anova(value, strategies %||% unique(value$strategy), ...)))
  new_anova(list(stack_budgets(values, tests)), attr(tests[[1]], "heading"))
}
