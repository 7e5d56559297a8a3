# The bound on the bias that an unmeasured confounder can cause, and the sums over patients that it needs.

largest_bias <- function(scale, cy, cd) {
  scale * sqrt(cy * cd / (1 - cd))
}

# The equal shares whose largest bias is the `gap`.
robustness <- function(gap, scale) {
  ifelse(gap > 0, 2 / (1 + sqrt(1 + 4 * (scale / gap)^2)), 0)
}

# Weights that add up to 1: for the stage's `cohort`, and for those whose outcome was `seen`.
sensitivity_weights <- function(fit, j) {
  cohort <- cohort_weights(fit, j)
  seen <- cohort * observation_weights(fit, j)
  lapply(list(cohort = cohort, seen = seen), function(weights) proportions(at_stage(weights, fit$stages[[j]])))
}

arm_indicators <- function(fit, j) {
  outer(stage_received(fit, j), seq_along(fit$stages[[j]]$levels) - 1, `==`) + 0
}

# The rule's terms for the `patients` and the `profiles`, made orthonormal. A patient's
# part in the effect at a profile is then the product of their rows.
profile_leverage <- function(fit, j, pairs, weights) {
  stage <- fit$stages[[j]]
  design <- at_stage(as_matrix(rule_columns(fit, j)), stage)
  root <- backsolve(qr.R(qr(design * sqrt(weights), tol = 0)), diag(ncol(design)))
  first <- list(replicates = rbind(root, matrix(0, length(stage$coefficients) - ncol(design), ncol(design))))
  profiles <- evaluate_rule(fit, j, pairs$columns, pairs$size, ncol(root), function(block, by) block$draws[[1]], first)
  list(patients = design %*% root, profiles = profiles)
}

# For each pair, the sum over the patients of their squared part, times their `values` in its two arms' columns.
pair_squares <- function(lever, pairs, values) {
  by_arm <- as_matrix(lapply(seq_len(ncol(values)), function(arm) {
    rowSums((lever$profiles %*% crossprod(lever$patients, lever$patients * values[, arm])) * lever$profiles)
  }))
  pair_entries(by_arm, pairs$treatment) + pair_entries(by_arm, pairs$reference)
}

pair_entries <- function(by_arm, codes) {
  by_arm[cbind(seq_along(codes), codes + 1)]
}
