# What the held-out patients say about a tree's leaves, and how pruning would change the tree.

# For each leaf, the coded treatment that its held-out patients show to be better than the one that the leaf gives, or
# NA. It is better if the whole confidence interval of the comparison, less any thresholds, favours it.
better_in_holdout <- function(fit, j, level = 0.95) {
  stage <- fit$stages[[j]]
  given <- stage$rule$leaves$treatment
  if (!has_intervals(fit, j)) {
    return(rep(NA_real_, length(given)))
  }
  profiles <- rule_profiles(fit, j)
  bounds <- c(0, rep_len(blip_bounds(fit, j), length(stage$levels) - 1))
  least_gain <- function(arm) {
    effect <- effect_at(fit, j, profiles$columns, profiles$size, arm, given, level)
    limit <- if (goal_sign(fit) > 0) effect$conf.low else effect$conf.high
    gain <- goal_sign(fit) * (limit - bounds[arm + 1] + bounds[given + 1])
    replace(gain, is.na(gain), 0)
  }
  gains <- as_matrix(lapply(seq_along(stage$levels) - 1, least_gain))
  ifelse(row_maxima(gains) > 0, max.col(gains, "first") - 1, NA_real_)
}

# The number of leaves of each stage's tree if all the trees were pruned; NA for a stage with no tree.
pruned_leaf_counts <- function(fit) {
  count <- function(found, is_tree) if (is_tree) 1 + sum(matrix(found, 3)[1, ] > 0) else NA_real_
  unlist(Map(count, search_trees(with_pruning(fit)), has_tree(fit)))
}
