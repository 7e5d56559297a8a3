# The bound on the bias that an unmeasured confounder can cause, and the sums over patients that it needs.

# The bound for a confounder whose partial R-squared is `cy` for the outcome and `cd` for the treatment weights.
largest_bias <- function(scale, cy, cd) {
  scale * sqrt(cy * cd / (1 - cd))
}

# The robustness value: the partial R-squared, equal for outcome and treatment, at which the bound on the bias reaches
# `gap`.
robustness <- function(gap, scale) {
  ifelse(gap > 0, 2 / (1 + sqrt(1 + 4 * (scale / gap)^2)), 0)
}

# Two sets of weights that each add up to 1: for the stage's whole `cohort`, and for averages of the `observed`
# outcomes, which include any inverse probability of censoring weights (IPCW).
sensitivity_weights <- function(fit, j) {
  cohort <- cohort_weights(fit, j)
  observed <- cohort * observation_weights(fit, j)
  lapply(list(cohort = cohort, observed = observed), function(weights) proportions(at_stage(weights, fit$stages[[j]])))
}

arm_indicators <- function(fit, j) {
  outer(stage_received(fit, j), seq_along(fit$stages[[j]]$levels) - 1, `==`) + 0
}

# The rule's design for the `patients` and for the `profiles`, in a basis that is orthonormal under the `weights`. The
# inner product of a patient's row and a profile's row is then that patient's leverage on the effect at the profile.
profile_leverage <- function(fit, j, pairs, weights) {
  stage <- fit$stages[[j]]
  design <- at_stage(as_matrix(rule_columns(fit, j)), stage)
  root <- backsolve(qr.R(qr(design * sqrt(weights), tol = 0)), diag(ncol(design)))
  # Passed as replicates of the first part's coefficients, `root` gets multiplied by the profiles' design.
  first <- list(replicates = rbind(root, matrix(0, length(stage$coefficients) - ncol(design), ncol(design))))
  profiles <- evaluate_rule(fit, j, pairs$columns, pairs$size, ncol(root), function(block, by) block$draws[[1]], first)
  list(patients = design %*% root, profiles = profiles)
}

# For each of the rival_pairs(), the sum over patients of their squared leverage times their `values` for the two arms
# that are compared. `values` has a column for each arm.
pair_squares <- function(leverage, pairs, values) {
  by_arm <- as_matrix(lapply(seq_len(ncol(values)), function(arm) {
    moments <- crossprod(leverage$patients, leverage$patients * values[, arm])
    rowSums((leverage$profiles %*% moments) * leverage$profiles)
  }))
  pair_entries(by_arm, pairs$treatment) + pair_entries(by_arm, pairs$reference)
}

pair_entries <- function(by_arm, codes) {
  by_arm[cbind(seq_along(codes), codes + 1)]
}
