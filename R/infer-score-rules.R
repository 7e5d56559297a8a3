# The rule that some patients' scores choose, for a cross-fitted fit.

# A stage's outcome, given what follows it.
augmented_outcome <- function(fit, j, following) {
  if (length(fitted_intervals(fit)) == 0) following else core_augmented_outcome(with_outcome(fit, following), j)$outcome
}

# The blips, for all the fit's patients, of the rule of a stage. It is learnt
# from `scores`, a column for each treatment but the reference, by patients of these `weights`.
learn_blips <- function(fit, j, scores, weights) {
  if (has_tree(fit)[j]) {
    return(learn_tree_blips(fit, j, scores, weights))
  }
  design <- as_matrix(rule_columns(fit, j))
  unname(design %*% qr.coef(tailor_qr(fit, j, design, weights), scores * sqrt(weights)))
}

# Each patient's leaf means, in a tree that is found afresh.
learn_tree_blips <- function(fit, j, scores, weights) {
  tree <- tree_search(fit, j)
  node <- binned_nodes(matrix(search_scores(fit, j, scores, weights), 3), tree)
  weights <- weights * sign(tree$per_weight)
  means <- rowsum(weights * as.matrix(scores), node) / c(rowsum(weights, node))
  unname(means[match(node, sort(unique(node))), , drop = FALSE] * sign(tree$per_weight))
}

# The decomposition of a stage's weighted tailoring `design`, which must have full rank.
tailor_qr <- function(fit, j, design, weights) {
  decomposition <- qr(design * sqrt(weights))
  if (decomposition$rank < ncol(design)) {
    columns <- decomposition$pivot[-seq_len(decomposition$rank)]
    stop_inestimable(list(kind = "collinear", stage = j, model = "tailor", columns = columns), fit)
  }
  decomposition
}
