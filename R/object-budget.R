# The result of pats_value() with a `budget`. It is the rows of one ordinary value for each budget.

random_strategy <- "random allocation"

# `tables` are those values, each with the column `budget`. Besides their own attributes, they have the first `rule` in
# words, and the names of the rules that leave some of the budget `unspent`. `of` says whom a budget is a share of, and
# `tree` whether the first rule is one.
new_budget_value <- function(tables, of, maximize, tree) {
  rows <- do.call(rbind, c(lapply(tables, function(table) as_frame(c(table), nrow(table))), make.row.names = FALSE))
  first <- intersect(c("strategy", "budget", "time", "treated", "threshold"), names(rows))
  own <- function(table) attributes(table)[setdiff(names(attributes(table)), c("names", "row.names"))]
  budgets <- list(
    shares = unique(rows$budget), attributes = lapply(tables, own), of = of, maximize = maximize, tree = tree
  )
  structure(rows[union(first, names(rows))], class = c("pats_budget", "pats_value", "data.frame"), budgets = budgets)
}

# The ordinary value at each budget that `x` has rows for; NULL if `x` has lost what that needs.
split_by_budget <- function(x) {
  budgets <- attr(x, "budgets")
  shares <- unique(x[["budget"]])
  if (length(shares) == 0 || !all(shares %in% budgets$shares)) {
    return(NULL)
  }
  lapply(shares, function(share) {
    rows <- lapply(c(x), `[`, x$budget == share)
    do.call(structure, c(list(as_frame(rows, length(rows$budget))), budgets$attributes[[match(share, budgets$shares)]]))
  })
}
