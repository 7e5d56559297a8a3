# Wald tests of several contrasts at once.

# Tests that `estimate` is zero, along the eigenvectors of `covariance` whose eigenvalues exceed `tolerance`. `spread`
# has the variance's `df`, the number of `units` that it was estimated from, and whether those are `clustered`.
wald_test <- function(estimate, covariance, spread, tolerance) {
  spectrum <- if (length(estimate) > 0) eigen(covariance, symmetric = TRUE)
  kept <- spectrum$values > tolerance
  rank <- sum(kept)
  if (rank == 0) {
    return(test_row(NA_real_, 0L, spread$df, NA_real_, "there is no contrast with a positive variance to test."))
  }
  df <- if (spread$clustered) spread$df - rank + 1 else spread$df
  if (df < 1 || (rank > 1 && rank >= spread$units - 1)) {
    return(test_row(NA_real_, rank, spread$df, NA_real_, "too few clusters or replicates for so many comparisons."))
  }
  statistic <- sum(crossprod(spectrum$vectors[, kept, drop = FALSE], estimate)^2 / spectrum$values[kept])
  ratio <- statistic / rank * if (is.finite(df)) df / spread$df else 1
  test_row(statistic, rank, spread$df, stats::pf(ratio, rank, df, lower.tail = FALSE))
}

test_row <- function(statistic, df, den_df, p, note = NA_character_) {
  data.frame(statistic = statistic, df = df, den.df = den_df, p.value = p, note = note)
}
