# Intervals for the mean of a binary outcome.

# Wilson's limits on the number of patients whose plain share would have that standard `error`. Few events say
# little about an error, so half an event is added to both variances, at the `size` that the weights alone give.
risk_limits <- function(risk, error, size, level, df = Inf) {
  risk <- pmin(pmax(risk, 0), 1)
  n <- (risk * (1 - risk) + 0.5 / size) / (error^2 + 0.5 / size^2)
  pull <- stats::qt((1 + level) / 2, df)^2 / n
  half <- sqrt(pull * risk * (1 - risk) + pull^2 / 4)
  cbind(pmax(risk + pull / 2 - half, 0), pmin(risk + pull / 2 + half, 1 + pull)) / (1 + pull)
}

# What each patient's outcome adds to the coefficients of mean_model(): a row for each patient.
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

# For the mean that each row of `contrast` gives: the effective `size` of the patients behind it, and
# whether `none` of them has an outcome other than 0, or `all` have 1. `means` is the fit of mean_model().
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

with_risk_limits <- function(fit, value, observed, level) {
  size <- strategy_size(fit, observed)
  df <- min(fit$variance$df, score_df(fit))
  value[c("conf.low", "conf.high")] <- risk_limits(value$estimate, value$std.error, size, level, df)
  value
}
