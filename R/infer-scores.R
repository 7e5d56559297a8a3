# The values of strategies as means of patients' scores, with their differences and their covariance.

# The error that comes from estimating a rule, which the spread of its scores misses. It combines the `gap` between the
# rule's plug-in and cross-fitted values with its `fragility`; see core_value_scores(). The result has a row for each
# policy. `alone` is added in quadrature to the standard error of its value, and `paired` to those of its differences
# from others.
instability <- function(fit, scored) {
  gap <- scored$unstable_value - score_means(fit, scored$scores)
  gap <- unname(replace(gap, is.na(gap), 0))
  fragility <- unname(scored$fragility)
  data.frame(alone = value_noise(fit, gap, fragility), paired = sqrt(gap^2 + fragility^2))
}

# The value of column `first` less that of each column. Policies with identical scores have the same `widening`, which
# cancels. The errors from estimating any other two are taken to be independent.
paired_differences <- function(fit, scores, first, level, widening, adjust = TRUE) {
  differences <- scores[, first] - scores
  mean_scores(fit, differences, level, sqrt(widening[first]^2 + widening^2) * (colSums(differences != 0) > 0), adjust)
}

# The weighted mean of each column, with its interval. The standard error treats the resampling units as independent,
# and has `widening` added in quadrature.
mean_scores <- function(fit, scores, level, widening = 0, adjust = TRUE) {
  estimate <- score_means(fit, scores)
  influence <- score_influence(fit, scores, adjust, estimate)
  error <- unname(sqrt(colSums(influence^2) * nrow(influence) / (nrow(influence) - 1) + widening^2))
  limits <- interval_limits(estimate, error, NULL, level, "wald", min(fit$variance$df, score_df(fit, adjust)))
  data.frame(estimate = estimate, std.error = error, conf.low = limits[, 1], conf.high = limits[, 2])
}

score_means <- function(fit, scores) {
  unname(if (is.null(given_weights(fit))) colMeans(scores) else colSums(weight_shares(fit) * scores))
}

weight_shares <- function(fit) {
  weights <- case_weights(fit)
  weights / sum(weights)
}

# Each resampling unit's influence on the `means` of the scores.
score_influence <- function(fit, scores, adjust, means = score_means(fit, scores)) {
  weights <- weight_shares(fit)
  influence <- weights * (scores - down_columns(means, nrow(scores)))
  if (!is.null(cluster_index(fit))) {
    influence <- rowsum(influence, cluster_index(fit))
  }
  if (is.finite(score_df(fit, adjust))) {
    # With few clusters, use the change in the mean when each is left out, scaled to leave equal clusters unchanged.
    influence <- influence * (1 - 1 / nrow(influence)) / (1 - c(rowsum(weights, cluster_index(fit))))
  }
  influence
}

# The covariance of the means, plus the `widening` from instability(). As in paired_differences(), only identical
# columns share that.
score_covariance <- function(fit, scores, widening, adjust) {
  influence <- score_influence(fit, scores, adjust)
  shared <- diag(nrow(widening))
  for (k in which(widening$paired > 0)) {
    shared[k, ] <- colSums(scores != scores[, k]) == 0
  }
  # Subtracting `excess` by row and by column gives each value its `alone` widening, and changes no contrast's variance.
  excess <- (widening$paired^2 - widening$alone^2) / 2
  added <- shared * outer(widening$paired, widening$paired) - outer(excess, excess, "+")
  unname(crossprod(influence)) * nrow(influence) / (nrow(influence) - 1) + added
}

# The patients' `scores`, averaged over the `splits` into folds, and the `estimates` of the values, with a column for
# each split. `score(split)` gives one split's scores.
average_scores <- function(fit, splits, score) {
  total <- estimates <- NULL
  for (split in splits) {
    scores <- score(split)
    total <- if (is.null(total)) scores else total + scores
    estimates <- cbind(estimates, score_means(fit, scores))
  }
  list(scores = if (length(splits) > 1) total / length(splits) else total, estimates = estimates)
}

# As average_scores(), where `score(fold, number)` gives the policy_scores() of the split with that number. It adds
# `widening`, the root mean square of their instability() over the splits, and `splits`, with each one's `fold` and any
# `treatments` that its folds' rules give. The `outcome_weights` are the first split's.
score_splits <- function(fit, splits, score) {
  kept <- list()
  outcome_weights <- NULL
  averaged <- average_scores(fit, splits, function(fold) {
    scored <- score(fold, length(kept) + 1)
    kept[[length(kept) + 1]] <<- list(fold = fold, treatments = scored$folded, widening = instability(fit, scored))
    outcome_weights <<- outcome_weights %||% scored$outcome_weights
    scored$scores
  })
  squares <- lapply(kept, function(split) split$widening^2)
  widening <- sqrt(Reduce(`+`, squares) / length(kept))
  c(averaged, list(splits = kept, widening = widening, outcome_weights = outcome_weights))
}

# The `table` of values and of differences from column `first`, the values' `covariance`, and `seed_error`, the Monte
# Carlo standard error that comes from the random choice of folds. `support` is from value_support().
compare_scores <- function(fit, averaged, first, level, widening, adjust, support) {
  averaged$scores <- with_thin_spread(fit, averaged$scores, support)
  differences <- paired_differences(fit, averaged$scores, first, level, widening$paired, adjust)
  names(differences) <- c("difference", "difference.std.error", "difference.low", "difference.high")
  list(
    table = cbind(mean_scores(fit, averaged$scores, level, widening$alone, adjust), differences),
    covariance = list(score_covariance(fit, averaged$scores, widening, adjust)),
    seed_error = apply(averaged$estimates, 1, stats::sd) / sqrt(ncol(averaged$estimates))
  )
}

# Spreads the `scores` of the values that rest on few patients about their means, by as much as fitting the outcome
# model shrank each patient's residual. On a path of two patients that doubles their share of the variance.
with_thin_spread <- function(fit, scores, support) {
  thin <- which(is.finite(support$df))
  if (length(thin) == 0 || all(support$leverage == 0)) {
    return(scores)
  }
  means <- score_means(fit, scores[, thin, drop = FALSE])
  spread <- sweep(scores[, thin, drop = FALSE], 2, means) / sqrt(pmax(1 - support$leverage, 0.25))
  scores[, thin] <- sweep(spread, 2, score_means(fit, spread) - means)
  scores
}
