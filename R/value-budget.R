# The values of a fit's rules when only a share of the patients can be treated.

max_budgets <- 1000

# The sorted shares of `budget`.
read_budget <- function(fit, budget) {
  check_use(fit, "budget", 1)
  if (!is.numeric(budget) || length(budget) == 0 || !all(is.finite(budget) & budget >= 0 & budget <= 1)) {
    stop_pats(
      "argument", paste0("`budget` must be proportions of the patients, from 0 to 1; it is ", show_object(budget), "."),
      "For 10% and 20% of them, give `budget = c(0.1, 0.2)`."
    )
  }
  budget <- sort(unique(as.double(budget)))
  if (length(budget) > max_budgets) {
    stop_pats(
      "argument",
      paste0("`budget` has ", show_count(length(budget)), " values, and the most is ", show_count(max_budgets), "."),
      "Use a grid, such as `seq(0.05, 1, 0.05)`."
    )
  }
  budget
}

# The result of pats_value() for some `budgets`. `original_fit` is as in all_strategies(), and `tabulate(strategies,
# score)` makes one budget's table, with `score` as in score_splits().
budget_values <- function(fit, original_fit, strategies, splits, budgets, tabulate) {
  check_memory(1000 * length(splits) * row_count(fit), "Ranking the patients", "Use fewer `repeats`.")
  rule_fit <- original_fit %||% fit
  fitted <- fitted_rankings(rule_fit, fit)
  rankings <- lapply(splits, function(fold) {
    if (is.null(original_fit)) crossfitted_rankings(fit, fold) else external_rankings(fitted, fit, fold)
  })
  rules <- seq_along(fitted)
  tables <- once_each(lapply(budgets, function(budget) {
    allocations <- lapply(fitted, allocate, budget)
    compared <- budget_strategies(fit, strategies, allocations, budget)
    score <- function(fold, split) budget_scores(fit, fold, rankings[[split]], budget, compared$policy[-rules])
    table <- with_gains(tabulate(compared, score), goal_sign(fit))
    attr(table, "rule") <- describe_allocation(rule_fit, allocations[[1]])
    attr(table, "unspent") <- compared$name[rules][vapply(allocations, `[[`, numeric(1), "share") < budget - 1e-12]
    with_budget_columns(table, fit, rule_fit, compared, allocations, budget)
  }))
  new_budget_value(tables, patient_words(fit), fit$options$maximize, has_leaves(rule_fit$stages[[1]]))
}

# The rules with their `allocations`, random allocation, any of the user's rules, and last treating no one. A rule's
# policy here is its allocation on all the data, which gives the share that it treats.
budget_strategies <- function(fit, strategies, allocations, budget) {
  rules <- seq_along(allocations)
  given <- setdiff(which(!strategies$name %in% c("treat everyone", "treat no one", "observed care")), rules)
  if (random_strategy %in% strategies$name) {
    problem <- locate(at(NULL, "rules"), "with a `budget`, the name \"", random_strategy, "\" is taken.")
    stop_pats("argument", problem, "Rename the rule.")
  }
  name <- c(strategies$name[rules], random_strategy, strategies$name[given], "treat no one")
  allocated <- lapply(allocations, function(own) list(pad(own$treated, fit$stages[[1]]$eligible)))
  list(
    name = name, policy = c(allocated, list(list(budget)), strategies$policy[given], list(list(0))),
    treatment = NA, fixed = logical(length(name)), compared = utils::head(name, -1)
  )
}

# Takes out the rows for treating no one, and gives the others their `gain` over it, which is positive if it is good.
with_gains <- function(table, sign) {
  against_none <- table
  attr(against_none, "spread")$reference <- "treat no one"
  losses <- tidy(against_none, conf.int = TRUE, type = "differences")
  table <- table[table$strategy != "treat no one", ]
  table$treatment <- NULL
  limits <- -sign * losses[if (sign > 0) c("conf.high", "conf.low") else c("conf.low", "conf.high")]
  table[c("gain", "gain.std.error")] <- list(-sign * losses$estimate, losses$std.error)
  table[c("gain.low", "gain.high")] <- limits
  table
}

with_budget_columns <- function(table, fit, rule_fit, strategies, allocations, budget) {
  share <- function(policy) {
    stats::weighted.mean(at_stage(rep_len(policy[[1]], row_count(fit)), fit$stages[[1]]), budget_weights(fit))
  }
  thresholds <- vapply(allocations, function(own) goal_sign(fit) * (own$cut_off %||% blip_bounds(rule_fit, 1)), 1)
  row <- match(table$strategy, strategies$name)
  table$budget <- budget
  table$treated <- vapply(strategies$policy, share, numeric(1))[row]
  table$threshold <- thresholds[row]
  table
}

# Whom a budget is a share of.
patient_words <- function(fit) {
  paste0(if (!is.null(fit$stages[[1]]$eligible)) "eligible ", row_noun(fit), "s")
}
