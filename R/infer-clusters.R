# The variance of a regression of scores, where a few clusters hold much of the weight.

# With at least this many degrees of freedom, the cluster sandwich needs no small-sample correction.
ample_cluster_df <- 100

# The smallest of the coefficients' Satterthwaite degrees of freedom. `leverage` has a column for each coefficient, with
# the weight that it gives each patient's score. The result depends on the design alone, as if the scores were
# independent.
cluster_df <- function(leverage, cluster) {
  max(1, round(min(apply(rowsum(leverage^2, cluster), 2, effective_size)) - 1, 1))
}

# Each cluster's influence, from the change in the coefficients when it is left out. A large cluster pulls the fit
# towards itself, so its own residuals understate its influence. `design` and `residuals` must already be multiplied by
# the square roots of the weights.
deletion_influence <- function(design, residuals, cluster) {
  decomposition <- qr(design, tol = 0)
  basis <- qr.Q(decomposition)
  changes <- lapply(split(seq_along(cluster), cluster), function(rows) {
    cluster_basis <- basis[rows, , drop = FALSE]
    spectrum <- eigen(crossprod(cluster_basis), symmetric = TRUE)
    # A direction that only this cluster informs cannot be estimated without it, and contributes nothing.
    inflation <- ifelse(spectrum$values < 1 - 1e-8, 1 / (1 - spectrum$values), 0)
    score <- crossprod(cluster_basis %*% spectrum$vectors, residuals[rows, , drop = FALSE])
    c(backsolve(qr.R(decomposition), spectrum$vectors %*% (inflation * score)))
  })
  do.call(rbind, changes) * sqrt(1 - 1 / length(changes))
}

# The degrees of freedom of a mean of scores; infinite unless there are few effective clusters and `adjust` is TRUE.
score_df <- function(fit, adjust = TRUE) {
  df <- if (adjust && !is.null(cluster_index(fit))) cluster_df(cbind(case_weights(fit)), cluster_index(fit)) else Inf
  if (df < ample_cluster_df) df else Inf
}
