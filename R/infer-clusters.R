# The variance of a regression of scores, where a few clusters hold much of the weight.

# From this many degrees of freedom on, the plain variance is sound.
ample_cluster_df <- 100

# Satterthwaite's degrees of freedom, for the coefficient that has fewest. `leverage` has a column for each,
# with what each patient's score adds to it. They come from the design alone, as if scores were independent.
cluster_df <- function(leverage, cluster) {
  max(1, round(min(apply(rowsum(leverage^2, cluster), 2, effective_size)) - 1, 1))
}

# Each cluster's influence, from how far the coefficients move without it. A large cluster draws the fit towards
# itself, so its own residuals understate that. `design` and `residuals` are multiplied by the weights' roots.
deletion_influence <- function(design, residuals, cluster) {
  decomposition <- qr(design, tol = 0)
  basis <- qr.Q(decomposition)
  moves <- lapply(split(seq_along(cluster), cluster), function(rows) {
    own <- basis[rows, , drop = FALSE]
    parts <- eigen(crossprod(own), symmetric = TRUE)
    # Nothing is left to estimate a direction that one cluster alone has.
    gain <- ifelse(parts$values < 1 - 1e-8, 1 / (1 - parts$values), 0)
    score <- crossprod(own %*% parts$vectors, residuals[rows, , drop = FALSE])
    c(backsolve(qr.R(decomposition), parts$vectors %*% (gain * score)))
  })
  do.call(rbind, moves) * sqrt(1 - 1 / length(moves))
}

# The degrees of freedom of a mean of scores; infinite unless it needs correcting.
score_df <- function(fit, adjust = TRUE) {
  df <- if (adjust && !is.null(cluster_index(fit))) cluster_df(cbind(case_weights(fit)), cluster_index(fit)) else Inf
  if (df < ample_cluster_df) df else Inf
}
