# Warnings about estimated means, and their intervals, that do not suit the outcome's range or distribution.

report_impossible_means <- function(fit, means, where, remedy) {
  bounds <- outcome_bounds(fit)
  slack <- rounding_error(fit)
  if (any(means < bounds$ends[1] - slack | means > bounds$ends[2] + slack, na.rm = TRUE)) {
    ends <- range(means, na.rm = TRUE)
    found <- if (ends[1] == ends[2]) paste("mean is", signif(ends[1], 4)) else paste("means run from", show_range(ends))
    warn_pats("means", locate(where, backticked(fit$outcome_label), " ", bounds$why, ", but its ", found, "."), remedy)
  }
}

report_impossible_values <- function(fit, values) {
  report_impossible_means(
    fit, values, "Values: ",
    "The models are linear, and few patients may have followed a strategy. See `plot(fit, \"overlap\")`."
  )
}

# Warns if the outcome is too skewed for a normal interval around a mean of effectively `size` patients. Such a mean has
# about the outcome's skewness over `sqrt(size)`. The skewness is estimated from the whole stage, because an interval
# misses just when its own patients happen to lack the extreme values.
report_skew <- function(fit, j, size, where) {
  residuals <- stage_residuals(fit, j)
  weights <- at_stage(case_weights(fit) * observation_weights(fit, j), fit$stages[[j]])
  counted <- which(!is.na(residuals) & weights != 0)
  shares <- weights[counted] / sum(weights[counted])
  residuals <- residuals[counted] - sum(shares * residuals[counted])
  squares <- shares * residuals^2
  skew <- sum(squares * residuals) / sum(squares)^1.5
  skewed <- isTRUE(abs(skew) > 1 && sqrt(sum(squares)) > rounding_error(fit))
  if (skewed && any(size < 10 * skew^2, na.rm = TRUE)) {
    warn_pats(
      "skew",
      locate(
        where, backticked(fit$outcome_label), " is skewed (its residuals' skewness is ", signif(skew, 2), "), and a ",
        "mean rests on effectively ", show_count(round(min(size, na.rm = TRUE)), "patient"),
        ". Its interval may lie too ", if (skew > 0) "low." else "high."
      ),
      paste(
        "The interval needs about", show_count(signif(10 * skew^2, 2)), "patients. Tailor on fewer variables, or",
        "analyse a less skewed outcome, such as a logarithm or a capped value, if that answers your question."
      )
    )
  }
}

report_few_events <- function(fit, j, risk, size) {
  if (any(size * pmin(risk, 1 - risk) < 10, na.rm = TRUE)) {
    warn_pats(
      "few_events",
      locate(
        at(j), "a mean of ", backticked(fit$outcome_label), " rests on effectively under ten patients with one of ",
        "its two values, too few for this type of interval."
      ),
      "Set `type = \"sandwich\"`, for Wilson's interval from that variance."
    )
  }
}

# A note for summary(): CE and integrate need a linear blip, which is unlikely for a binary outcome or a count. A fit
# with a dose gets no note, since the augmented estimator that it recommends takes no dose.
linearity_advice <- function(fit) {
  modelled <- fit$options$reduction %in% c("ce", "integrate") && all(stages_have_arms(fit))
  noun <- if (!modelled) NULL else if (has_binary_outcome(fit)) "risk" else if (has_count_outcome(fit)) "mean count"
  if (!is.null(noun)) {
    paste0(
      "A ", noun, " is seldom linear in the covariates, so these intervals can cover less often than the augmented ",
      "estimator's, which need no linear blip. Compare pats_aipw_", fit$options$solver, "(), or run pats_check_blip()."
    )
  }
}
