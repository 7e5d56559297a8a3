# For a cross-fitted fit: a stage's augmented outcome, and the rule that is estimated from patients' scores.

# A stage's outcome, augmented for any censoring within it. `following` is the outcome that follows the stage.
augmented_outcome <- function(fit, j, following) {
  if (length(fitted_intervals(fit)) == 0) {
    return(following)
  }
  core_augmented_outcome(with_outcome(with_open_trees(fit), following), j)$outcome
}

# Estimates a stage's rule from `scores`, which have a column for each treatment but the reference, with these
# `weights`. Returns its blips for all the fit's patients, including those of zero weight.
learn_blips <- function(fit, j, scores, weights) {
  if (has_tree(fit)[j]) {
    return(learn_tree_blips(fit, j, scores, weights))
  }
  design <- as_matrix(rule_columns(fit, j))
  unname(design %*% qr.coef(tailor_qr(fit, j, design, weights), scores * sqrt(weights)))
}

# Searches for a new tree, and gives each patient the mean scores of their leaf.
learn_tree_blips <- function(fit, j, scores, weights) {
  tree <- tree_search(fit, j)
  node <- binned_nodes(matrix(search_scores(fit, j, scores, weights), 3), tree)
  weights <- weights * sign(tree$per_weight)
  means <- rowsum(weights * as.matrix(scores), node) / c(rowsum(weights, node))
  unname(means[match(node, sort(unique(node))), , drop = FALSE] * sign(tree$per_weight))
}

# The QR decomposition of a stage's weighted tailoring `design`, which must have full rank.
tailor_qr <- function(fit, j, design, weights) {
  decomposition <- qr(design * sqrt(weights))
  if (decomposition$rank < ncol(design)) {
    columns <- decomposition$pivot[-seq_len(decomposition$rank)]
    stop_inestimable(list(kind = "collinear", stage = j, model = "tailor", columns = columns), fit)
  }
  decomposition
}
