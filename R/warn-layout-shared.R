# Warnings about a rule that the visits share, and about its values. The generics are in object-layout-generics.R.

#' @export
report_layout.pats_shared <- function(fit, study) {
  report_drift(fit)
  report_cycle(fit)
  report_feedback(fit)
  NextMethod()
}

report_drift <- function(fit) {
  drift <- fit$layout$drift
  if (isTRUE(drift$matters)) {
    clock <- drift_clock(fit)
    warn_pats(
      "drift",
      locate(
        at(1, "blip"), "the effect of ", backticked(fit$stages[[1]]$name), " changes with ", backticked(clock$label),
        " (p = ", signif(drift$p.value, 2), "), by about ", show_percent(round(drift$size, 2)), " of its size. ",
        "The rule ignores that, and may be wrong at early or late visits."
      ),
      c(drift_advice(clock$label, clock$counted), "`pats_check_blip()` shows which terms change.")
    )
  }
}

# A shared fit alternates between estimating the blip and updating the rule, and can end in a cycle of rules. That
# matters only if the coefficients differ along the cycle by over a quarter of a standard error.
report_cycle <- function(fit) {
  moved <- apply(fit$layout$cycle, 1, function(x) diff(range(x))) / sqrt(diag(fit$variance$covariance))
  if (any(moved > 0.25, na.rm = TRUE)) {
    warn_pats(
      "cycle",
      paste0(
        "The shared rule does not converge: between iterations, ",
        backticked(names(fit$coefficients)[which.max(moved)]), " moves by ", signif(max(moved, na.rm = TRUE), 2),
        " standard errors. The last iteration is reported."
      ),
      c(
        "The treatments have nearly the same effect at many visits.",
        "Tailor on fewer variables, and use `pats_bootstrap()` for intervals."
      )
    )
  }
}

# The variances allow for the rule's effect on its own estimates by a linear approximation, which is unreliable if that
# effect is strong.
report_feedback <- function(fit) {
  if (steepest_feedback(fit) > 0.5) {
    warn_pats(
      "feedback",
      paste(
        "The shared blip depends strongly on the rule that later visits follow, so another rule may suit the data",
        "as well, and the intervals may be wrong."
      ),
      "Use `pats_bootstrap()`, and compare the rule with other strategies by `pats_value()`."
    )
  }
}

#' @export
report_support.default <- function(fit, strategies, errors) {
  invisible()
}

# A value is extrapolated if hardly anyone had the strategy's treatment at some visits, or if it is less precise than
# one patient's outcome would be.
#' @export
report_support.pats_shared <- function(fit, strategies, errors) {
  outcomes <- outcome_values(fit)[patient_rows(fit) & (outcome_observed(fit) %||% TRUE)]
  imprecise <- errors > stats::sd(outcomes)
  unsupported <- vapply(strategies$policy, unsupported_share, numeric(1), fit = fit) > 0.1
  weak <- which((imprecise | unsupported) & !vapply(strategies$policy, identical, logical(1), "observed"))
  if (length(weak) > 0) {
    warn_pats(
      "support",
      paste0(
        "Values: few patients' treatments matched ", show_values(strategies$name[weak]), ". ",
        if (length(weak) > 1) "Those values are" else "That value is",
        " extrapolated by the models, and may be far off, even outside the interval."
      ),
      "Compare strategies that are nearer to the care observed, or over fewer visits."
    )
  }
}

# The share of the decisions that are at a position in the patient's visits where fewer than five patients, with an
# observed outcome, had the policy's treatment.
unsupported_share <- function(policy, fit) {
  stage <- fit$stages[[1]]
  codes <- if (is.list(policy)) at_stage(rep_len(policy[[1]], row_count(fit)), stage) else rule_codes(fit, 1)
  position <- at_stage(running_count(fit$layout), stage)
  followed <- codes == stage_received(fit, 1) & (at_stage(outcome_observed(fit), stage) %||% TRUE)
  mean(tabulate(position[followed], max(position))[position] < 5)
}
