# Warnings about a tree whose splits could be noise, or whose leaves the held-out patients contradict.

report_trees <- function(fit) {
  if (any(has_tree(fit))) {
    report_unpruned(fit)
    lapply(which(has_tree(fit)), report_contradicted_leaves, fit = fit)
  }
}

# An exhaustive search spends every split that it is allowed, whether or not there is anything to find.
report_unpruned <- function(fit) {
  leaves <- vapply(fit$stages, function(stage) length(stage$rule$leaves$node), integer(1))
  unpruned <- has_unpruned_tree(fit) & leaves > 1
  if (!any(unpruned) || any(refused_pairs(c("prune", fit_features(fit))))) {
    return(invisible())
  }
  pruned <- pruned_leaf_counts(fit)
  for (j in which(unpruned & pruned < leaves)) {
    warn_pats(
      "unpruned",
      locate(
        at(j, "tailor"), "the tree has ", leaves[j], " leaves, but pruning would leave ",
        if (pruned[j] == 1) "one treatment for everyone" else pruned[j], ". The further splits could be due to noise."
      ),
      "Set `prune = TRUE` in `rule_tree()`."
    )
  }
}

report_contradicted_leaves <- function(fit, j) {
  rule <- fit$stages[[j]]$rule
  better <- better_in_holdout(fit, j)
  leaves <- which(!is.na(better))
  if (length(leaves) > 0) {
    arms <- arm_labels(fit, j)
    whom <- if (length(better) == 1) "to everyone" else paste("when", leaf_labels(rule, " and ")[leaves])
    findings <- paste0(
      "The tree gives ", arms[1 + rule$leaves$treatment[leaves]], " ", whom, ", but they did better on ",
      arms[1 + better[leaves]], ", at 95% confidence."
    )
    warn_pats(
      "contradicted_leaf",
      locate(at(j, "tailor"), "the held-out patients contradict the tree.", paste0("\n", findings, collapse = "")),
      paste(
        "Do not act on that recommendation; `pats_effects()` has the intervals.",
        if (has_unpruned_tree(fit)[j]) "With `prune = TRUE`, `rule_tree()` makes fewer spurious splits."
      )
    )
  }
}
