# Corrects the intervals of values that rest on few patients, as a regime's does if few took one of its paths.
#
# A value is a weighted sum of the patients' outcomes. If a few patients hold much of the squared weight, their
# residuals make most of its standard error, which then has few degrees of freedom. These are found from the weights
# alone, as if the outcomes had one variance: the residuals cannot tell, since the danger is that they happen to be
# small. An augmented fit's are too small on average as well; see row_leverage().

# With at least this many degrees of freedom, a value's interval needs no correction.
ample_value_df <- 15

# With fewer than this, the correction leans too hard on the outcomes being normal. With a binary or a skewed outcome
# it always does: all the patients on a thin path can have the same outcome, and show no variance.
least_value_df <- 4

# What the `policies`' values rest on: the `df` of each, and a matrix `pairs` with those of their differences, which are
# infinite if the `usual` ones will do. If any is finite, it adds the outcomes' `weights`, each row's `cluster` and
# `leverage`, and which values are `weak`, or beyond correction. `risks` says whether the values are means of a binary
# outcome. NULL for a dose or a shared rule, whose support has warnings of its own.
value_support <- function(fit, policies, weights, usual, risks) {
  if (is.null(weights) || !all(stages_have_arms(fit))) {
    return(NULL)
  }
  thin_df <- function(weights) {
    # No patient's share of the squares is above this, so most large studies need no closer look.
    largest <- max(-min(weights), max(weights))^2 / diag(crossprod(weights))
    if (is.null(cluster_index(fit)) && isTRUE(all(largest < 1 / (ample_value_df + 1)))) {
      return(rep(Inf, ncol(weights)))
    }
    squares <- weights^2
    totals <- colSums(squares)
    df <- pmax(1 / share_spread(squares / down_columns(totals, nrow(squares)), cluster_index(fit)), 1)
    # Weights that differ only by rounding have no degrees of freedom to count.
    replace(df, !(totals > 1e-20 & df < min(ample_value_df, 2 / 3 * usual)), Inf)
  }
  df <- thin_df(weights)
  # An estimated rule changes with the fold, so the patients on whom it differs from another are not known.
  pairs <- outer(df, df, pmin)
  given <- which(!vapply(policies, is_estimated, logical(1)))
  for (k in given[-1]) {
    others <- given[given < k]
    pairs[k, others] <- pairs[others, k] <- thin_df(weights[, others, drop = FALSE] - weights[, k])
  }
  if (!any(is.finite(pairs))) {
    return(list(df = df, pairs = pairs))
  }
  skewed <- risks || isTRUE(abs(skewness(outcome_values(fit)[ipc_weights(fit, 1) > 0])) > 1)
  list(
    df = df, pairs = pairs, weights = weights, cluster = cluster_index(fit), leverage = row_leverage(fit),
    weak = df < if (skewed) ample_value_df else least_value_df
  )
}

# Each row's largest leverage in the stages' outcome models, where that shrinks the scores. It does for the augmented
# estimator, whose scores on a path of n patients have (n - 1) / n of the variance that they should. In the other
# estimators' scores, and a learner's, holding out the patient makes up for it.
row_leverage <- function(fit) {
  by_stage <- lapply(seq_along(fit$stages)[can_refit(fit) && fit$options$reduction == "aipw"], function(j) {
    decomposition <- outcome_decomposition(fit, j)
    pad(rowSums(qr.Q(decomposition)[, seq_len(decomposition$rank), drop = FALSE]^2), fit$stages[[j]]$eligible)
  })
  Reduce(pmax, by_stage, 0)
}

# The QR decomposition of a stage's outcome model, taken as weighted least squares on the uncensored.
outcome_decomposition <- function(fit, j) {
  stage <- fit$stages[[j]]
  free <- at_stage(as_matrix(model_columns(fit, j, "treatment_free"), row_count(fit)), stage)
  blips <- lapply(blip_designs(fit, j, "blip"), function(x) at_stage(as_matrix(x), stage))
  treated <- Map(function(x, k) x * (stage_received(fit, j) == k), blips, seq_along(blips))
  root <- sqrt(at_stage(case_weights(fit) * ipc_weights(fit, 1), stage) * equation_weights(fit, j))
  qr(root * do.call(cbind, c(list(free), treated)))
}

is_estimated <- function(policy) {
  !is.list(policy) && !identical(policy, "observed")
}

# One over Satterthwaite's degrees of freedom, for each column of the patients' `shares` of a variance. The divisor
# allows for the mean that is taken from their outcomes, so that n equal shares give n - 1 degrees of freedom.
share_spread <- function(shares, cluster) {
  shares <- if (is.null(cluster)) as.matrix(shares) else rowsum(shares, cluster)
  unname(colSums(shares^2 / pmax.int(1 - shares, 1e-8)))
}

# The degrees of freedom of the Wishart distribution that approximates the covariance of some values' differences, for
# Hotelling's test. `weights` has a column for each value. For two values they are Satterthwaite's.
joint_value_df <- function(weights, cluster) {
  differences <- svd(weights - rowMeans(weights), nv = 0)
  rank <- sum(differences$d > 1e-7 * differences$d[1])
  max(rank * (rank + 1) / 2 / share_spread(rowSums(differences$u[, seq_len(rank), drop = FALSE]^2), cluster), 1)
}

# A `table` of values, at any number of times, with the limits that their `support` calls for. The differences are from
# strategy `first`, and `risks` says whether the values are means of a binary outcome.
with_thin_limits <- function(table, support, first, level, risks) {
  if (is.null(support$weights)) {
    return(table)
  }
  df <- rep_len(support$df, nrow(table))
  limits <- if (risks) {
    size <- rep_len(apply(support$weights, 2, effective_size), nrow(table))
    risk_limits(table$estimate, table$std.error, size, level, df)
  } else {
    t_limits(table$estimate, table$std.error, level, df)
  }
  table[is.finite(df), c("conf.low", "conf.high")] <- limits[is.finite(df), , drop = FALSE]
  df <- rep_len(support$pairs[first, ], nrow(table))
  limits <- t_limits(table$difference, table$difference.std.error, level, df)
  table[is.finite(df), c("difference.low", "difference.high")] <- limits[is.finite(df), , drop = FALSE]
  table
}
