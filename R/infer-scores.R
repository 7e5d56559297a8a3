# Means of patients' scores, their differences and their covariance.

# The noise in each rule, from how far its folds disagree: a row for each, which is zero for a clear rule.
# `alone` widens its value, and `paired` its differences from others.
instability <- function(fit, scored) {
  gap <- scored$unstable_value - score_means(fit, scored$scores)
  gap <- unname(replace(gap, is.na(gap), 0))
  fragility <- unname(scored$fragility)
  data.frame(alone = value_noise(fit, gap, fragility), paired = sqrt(gap^2 + fragility^2))
}

# The value of column `first` less that of each column. Two rules that are the
# same in every fold share their noise, and any others are taken not to.
paired_differences <- function(fit, scores, first, level, gap, adjust = TRUE) {
  differences <- scores[, first] - scores
  mean_scores(fit, differences, level, sqrt(gap[first]^2 + gap^2) * (colSums(differences != 0) > 0), adjust)
}

# The weighted mean of each column, with a standard error by resampling unit,
# widened by `gap`.
mean_scores <- function(fit, scores, level, gap = 0, adjust = TRUE) {
  estimate <- score_means(fit, scores)
  influence <- score_influence(fit, scores, adjust)
  error <- unname(sqrt(colSums(influence^2) * nrow(influence) / (nrow(influence) - 1) + gap^2))
  limits <- interval_limits(estimate, error, NULL, level, "wald", min(fit$variance$df, score_df(fit, adjust)))
  data.frame(estimate = estimate, std.error = error, conf.low = limits[, 1], conf.high = limits[, 2])
}

score_means <- function(fit, scores) {
  unname(colSums(case_weights(fit) / sum(case_weights(fit)) * scores))
}

# What each resampling unit adds to those means.
score_influence <- function(fit, scores, adjust) {
  weights <- case_weights(fit) / sum(case_weights(fit))
  influence <- weights * sweep(scores, 2, score_means(fit, scores))
  if (!is.null(cluster_index(fit))) {
    influence <- rowsum(influence, cluster_index(fit))
  }
  if (is.finite(score_df(fit, adjust))) {
    # How far the mean moves without each cluster, scaled so that equal clusters are left as they are.
    influence <- influence * (1 - 1 / nrow(influence)) / (1 - c(rowsum(weights, cluster_index(fit))))
  }
  influence
}

# The covariance of the means, with their instability() `gap`. As in paired_differences(), only equal columns share it.
score_covariance <- function(fit, scores, gap, adjust) {
  influence <- score_influence(fit, scores, adjust)
  shared <- diag(nrow(gap))
  for (k in which(gap$paired > 0)) {
    shared[k, ] <- colSums(scores != scores[, k]) == 0
  }
  # Taken off in this way, it leaves every contrast as it is.
  spare <- (gap$paired^2 - gap$alone^2) / 2
  widening <- shared * outer(gap$paired, gap$paired) - outer(spare, spare, "+")
  unname(crossprod(influence)) * nrow(influence) / (nrow(influence) - 1) + widening
}

# The mean `scores` over splits into folds, and each split's `estimates` in a column. `score` gives those of a split.
average_scores <- function(fit, splits, score) {
  total <- 0
  estimates <- NULL
  for (split in splits) {
    scores <- score(split)
    total <- total + scores
    estimates <- cbind(estimates, score_means(fit, scores))
  }
  list(scores = total / length(splits), estimates = estimates)
}

# As average_scores(), with each policy's `gap`, and the `splits`: their `fold`, and any `treatments` learnt in them.
score_splits <- function(fit, splits, policies, treatments) {
  kept <- list()
  averaged <- average_scores(fit, splits, function(fold) {
    scored <- policy_scores(fit, fold, policies, treatments = treatments)
    kept[[length(kept) + 1]] <<- list(fold = fold, treatments = scored$folded, gap = instability(fit, scored))
    scored$scores
  })
  squares <- lapply(kept, function(split) split$gap^2)
  c(averaged, list(splits = kept, gap = sqrt(Reduce(`+`, squares) / length(kept))))
}

# The `table` of values and of differences from column `first`, their `covariance`, and the noise of the seed.
compare_scores <- function(fit, averaged, first, level, gap, adjust) {
  differences <- paired_differences(fit, averaged$scores, first, level, gap$paired, adjust)
  names(differences) <- c("difference", "difference.std.error", "difference.low", "difference.high")
  list(
    table = cbind(mean_scores(fit, averaged$scores, level, gap$alone, adjust), differences),
    covariance = list(score_covariance(fit, averaged$scores, gap, adjust)),
    seed_error = apply(averaged$estimates, 1, stats::sd) / sqrt(ncol(averaged$estimates))
  )
}
