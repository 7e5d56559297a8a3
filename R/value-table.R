# Makes the table that pats_value() returns, from the strategies' scores.

# `scored` is from score_splits(), `curves` is from read_curves() or NULL, and `first` is the reference's position.
value_table <- function(fit, strategies, scored, curves, first, level, widen, adjust) {
  widening <- widen * scored$widening
  df <- min(fit$variance$df, score_df(fit, adjust))
  risks <- !is.null(curves) || has_binary_outcome(fit)
  support <- value_support(fit, strategies$policy, scored$outcome_weights, df, risks)
  report_thin_values(fit, support, strategies$name, adjust)
  support <- if (adjust) support else support["weak"]
  values <- if (is.null(curves)) {
    values <- compare_scores(fit, scored, first, level, widening, adjust, support)
    values$table <- outcome_limits(fit, values$table, strategies$name == "observed care", level, adjust)
    values
  } else {
    curve_values(fit, curves, strategies, scored, first, level, widening, adjust, support)
  }
  table <- with_thin_limits(values$table, support, first, level, risks)
  table <- cbind(strategy = strategies$name, table)
  table$treatment <- if (names_treatments(fit)) rep_len(strategies$treatment, nrow(table))
  spread <- list(
    covariance = lapply(values$covariance, `dimnames<-`, rep(list(strategies$name), 2)), times = curves$times,
    df = df, clustered = !is.null(cluster_index(fit)), units = unit_count(fit), support = support,
    patients = nobs(fit), fixed = strategies$name[strategies$fixed], reference = strategies$name[first]
  )
  errors <- mean_scores(fit, scored$scores, level, 0, adjust)$std.error
  report_support(fit, strategies, errors)
  unstable <- strategies$name[scored$widening$paired > errors / 2]
  structure(
    table,
    class = c("pats_value", "data.frame"), outcome = curves$label %||% fit$outcome_label, level = level,
    unit = curves$unit, reference = if (first > 1) strategies$name[first], spread = spread,
    note = layout_phrases(fit)$value,
    seeds = list(repeats = length(scored$splits), error = values$seed_error, unstable = unstable),
    twins = if (is_estimated(strategies$policy[[1]])) fixed_twins(fit, strategies, scored$scores)
  )
}

# Gives the values of a binary outcome Wilson's limits, and warns of impossible values or a skewed outcome. `observed`
# marks the row of the care observed.
outcome_limits <- function(fit, value, observed, level, adjust) {
  report_impossible_values(fit, value$estimate)
  if (!has_binary_outcome(fit)) {
    report_skew(fit, length(fit$stages), strategy_size(fit, observed), "Values: ")
  } else if (adjust) {
    value <- with_risk_limits(fit, value, observed, level)
  }
  value
}
