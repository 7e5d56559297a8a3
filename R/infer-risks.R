# Intervals for the mean of a binary outcome.

# Wilson's limits, at the sample size for which a simple proportion would have that standard `error`. With few events
# the standard error is itself unreliable, so half an event is added to both variances, at the effective sample `size`
# that the weights alone give.
risk_limits <- function(risk, error, size, level, df = Inf) {
  risk <- pmin(pmax(risk, 0), 1)
  n <- (risk * (1 - risk) + 0.5 / size) / (error^2 + 0.5 / size^2)
  shrinkage <- stats::qt((1 + level) / 2, df)^2 / n
  half_width <- sqrt(shrinkage * risk * (1 - risk) + shrinkage^2 / 4)
  centre <- risk + shrinkage / 2
  cbind(pmax(centre - half_width, 0), pmin(centre + half_width, 1 + shrinkage)) / (1 + shrinkage)
}

# The weight of each patient's outcome (a row) in each coefficient of mean_model() (a column).
outcome_leverage <- function(fit, j) {
  stage <- fit$stages[[j]]
  design <- at_stage(as_matrix(rule_columns(fit, j)), stage)
  cases <- at_stage(cohort_weights(fit, j), stage)
  weights <- cases * at_stage(ipc_weights(fit, j) * inverse_propensities(fit, j), stage)
  leverage <- weights * design %*% chol2inv(qr.R(qr(design * sqrt(cases), tol = 0)))
  arms <- treatment_basis(stage, stage_received(fit, j))
  reference <- 1 - rowSums(arms)
  do.call(cbind, lapply(asplit(cbind(arms - reference, reference), 2), function(sign) c(sign) * leverage))
}

# For the mean that each row of `contrast` gives: its effective sample `size`, and whether `none` or `all` of the
# patients who contribute to it have the outcome. `means` is the fit from mean_model().
mean_support <- function(fit, means, j, profiles, n, contrast) {
  leverage <- outcome_leverage(fit, j)
  outcome <- at_stage(outcome_values(fit), fit$stages[[j]])
  means$stages[[j]]$coefficients <- colSums(leverage)
  moments <- function(block, by) cbind(rowSums(block$estimate * by), block$variance(by))
  among <- function(rows) {
    evaluate_rule(means, j, profiles, n, 2, moments, list(variance = crossprod(leverage * rows)), contrast)
  }
  everyone <- among(TRUE)
  lacks <- function(rows) (among(rows)[, 2] < 1e-11 * everyone[, 2]) %in% TRUE
  list(size = pmax(everyone[, 1]^2 / everyone[, 2], 1), none = lacks(outcome != 0), all = lacks(outcome != 1))
}

# A table of values with Wilson's limits. `observed` marks the rows of the care observed.
with_risk_limits <- function(fit, value, observed, level) {
  size <- strategy_size(fit, observed)
  df <- min(fit$variance$df, score_df(fit))
  value[c("conf.low", "conf.high")] <- risk_limits(value$estimate, value$std.error, size, level, df)
  value
}
