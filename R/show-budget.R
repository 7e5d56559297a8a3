# Says whom a rule treats under a budget, and prints the values under each budget.

# The patients whom an `allocation` of the `fit`'s rule treats, in words; see allocate().
describe_allocation <- function(fit, allocation, digits = 3) {
  blips <- c(at_stage(fit$stages[[1]]$blip, fit$stages[[1]]))
  wanted <- rule_codes(fit, 1) == 1
  cut_off <- allocation$cut_off %||% blip_bounds(fit, 1)
  margin <- goal_sign(fit) * (blips - cut_off)
  tied <- !is.null(allocation$cut_off) & wanted & abs(margin) <= tie_tolerance(fit)
  treated <- wanted & (is.null(allocation$cut_off) | margin > 0) & !tied
  # In a continuous variable the budget ends at one patient, who is not worth a mention.
  partly <- isTRUE(allocation$fraction > 0) && sum(tied) > 1
  if (!partly && !is.null(allocation$cut_off) && any(treated)) {
    cut_off <- cut_off + goal_sign(fit) * min(margin[treated]) / 2
  }
  whole <- treated_words(with_threshold(fit, 1, goal_sign(fit) * cut_off), treated, digits)
  if (!partly) {
    return(whole)
  }
  part <- paste0(show_percent(allocation$fraction), " of ", group_words(fit, tied), ", chosen at random")
  if (any(treated)) paste0(whole, "; and ", part) else paste("treat", part)
}

#' @export
treated_words.pats_rule <- function(fit, treated, digits) {
  margin <- c(net_blips(fit, 1, at_stage(fit$stages[[1]]$blip, fit$stages[[1]])))
  rounded <- with_threshold(fit, 1, signif(stage_thresholds(fit, 1), digits))
  words <- if (any(treated)) condition_in_words(fit, 1, margin, treated, digits) else "treat no one"
  words %||% inequality_in_words(rounded, 1, digits)
}

#' @export
treated_words.pats_leaves <- function(fit, treated, digits) {
  some <- paste("when", in_leaves(fit, treated))
  paste("treat", if (all(treated)) "everyone" else if (any(treated)) some else "no one")
}

#' @export
group_words.pats_rule <- function(fit, members) {
  columns <- lapply(stage_data(fit, 1)[rule_variables(fit, 1)], take_rows, members)
  if (all(members)) {
    return(paste0("all ", row_noun(fit), "s"))
  }
  profiles <- if (!any(vapply(columns, is.matrix, logical(1)))) unique(describe_profiles(columns, sum(members)))
  if (length(profiles) %in% 1:3) {
    paste("those with", paste(sort(profiles), collapse = ", or with "))
  } else {
    "those whose blip equals the threshold"
  }
}

#' @export
group_words.pats_leaves <- function(fit, members) {
  if (all(members)) paste0("all ", row_noun(fit), "s") else paste("those with", in_leaves(fit, members))
}

in_leaves <- function(fit, members) {
  rule <- fit$stages[[1]]$rule
  paste(leaf_labels(rule, " and ")[sort(unique(rule$leaf[members]))], collapse = ", or ")
}

#' @export
print.pats_budget <- function(x, digits = 3, ...) {
  values <- split_by_budget(x)
  needed <- c("strategy", "treated", "threshold", "std.error", printed_values)
  if (is.null(values) || !all(needed %in% names(x)) || !all(vapply(values, has_reference, logical(1)))) {
    return(print(as.data.frame(x), digits = digits))
  }
  first <- values[[1]]
  budgets <- attr(x, "budgets")
  writeLines(strwrap(paste0(
    if (is.null(x[["time"]])) mean_words(attr(first, "outcome")) else curve_heading(first),
    " when only a share of the ", budgets$of, " can be treated, cross-fitted, with ",
    show_percent(attr(first, "level")), " intervals"
  )))
  for (value in values) {
    print_one_budget(value, budgets$of, digits)
  }
  seed_notes <- unlist(lapply(values, seed_note))
  tree_note <- paste(
    "The budget ranks the leaves of the fitted tree. Refitting with this `threshold` searches for a new tree,",
    "which may differ."
  )
  for (note in c(if (budgets$tree) tree_note, utils::tail(seed_notes, 1))) {
    writeLines(c("", strwrap(note)))
  }
  invisible(x)
}

print_one_budget <- function(x, of, digits) {
  rule <- rownames(attr(x, "spread")$covariance[[1]])[1]
  unspent <- x[match(intersect(attr(x, "unspent"), x$strategy), x$strategy), ]
  lines <- c(
    if (rule %in% x$strategy) paste0(capitalised(rule), ": ", attr(x, "rule"), "."),
    sprintf(
      "This budget is more than the %s would use: it treats %s, and expects no benefit%s from treating more.",
      unspent$strategy, show_percent(unspent$treated), ifelse(unspent$threshold == 0, "", " beyond the threshold")
    ),
    thin_note(x)
  )
  writeLines(c(paste("\nBudget:", show_percent(x$budget[1]), "of", of), strwrap(lines, exdent = 2)))
  for (time in unique(x[["time"]]) %||% list(NULL)) {
    rows <- rows_at_time(x, time)
    if (!is.null(time)) {
      writeLines(paste("At", time_words(x, time)))
    }
    print(cbind(Treated = show_percent(rows$treated), value_lines(rows, digits, "Value")), quote = FALSE)
  }
}
