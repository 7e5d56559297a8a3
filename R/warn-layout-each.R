# Advice on the choice between an outcome at each visit and a patient's total.
# The generics are in object-layout-generics.R.

#' @export
report_layout.pats_each <- function(fit, study) {
  if (is_constant_within(received_codes(fit, 1), fit)) {
    return(report_later_covariates(fit))
  }
  report_delayed_effect(fit)
  NextMethod()
}

# Whether each patient has one value of `x` in all their rows.
is_constant_within <- function(x, fit) {
  patient <- row_patients(fit)
  isTRUE(all(x == take_rows(x, match(patient, patient)) | is.na(x), na.rm = TRUE))
}

# A treatment that never changes was decided once, and its outcome is measured repeatedly. That is sound, unless a
# covariate was measured after the decision.
report_later_covariates <- function(fit) {
  used <- unlist(lapply(fit$stages[[1]]$terms, term_symbols))
  columns <- fit$columns[setdiff(intersect(names(fit$columns), used), fit$layout$columns)]
  varying <- names(Filter(function(x) !is_constant_within(x, fit), columns))
  if (length(varying) > 0) {
    warn_pats(
      "carry_over",
      locate(
        at(NULL, "treatment"), backticked(fit$stages[[1]]$name), " never changes within a patient, but ",
        show_names(varying), " does. Adjusting for a variable that the treatment affects biases the estimated effect."
      ),
      "Keep in the formulas only the visit and the variables measured before the treatment was chosen."
    )
  }
}

# The rule looks at one visit's outcome alone, so it is short-sighted if a treatment also moves the next visit's.
# That is reported if it is clear at the 2% level, and at least a tenth of the effect on the visit's own outcome.
report_delayed_effect <- function(fit) {
  delayed <- delayed_effects(fit)
  clear <- which(delayed$p.value < 0.02 / NROW(delayed))
  stage <- fit$stages[[1]]
  immediate <- if (has_arms(stage)) sqrt(mean(at_stage(stage$blip, stage)^2)) else 0
  if (any(abs(delayed$estimate[clear]) > 0.1 * immediate)) {
    warn_pats(
      "delayed_effect",
      locate(
        at(NULL, "visits"), backticked(stage$name), " also affects ", backticked(fit$outcome_label),
        " at the next visit (p = ", signif(min(delayed$p.value[clear]) * nrow(delayed), 2), "). The effects here are ",
        "on the same visit's outcome alone, so the rule is short-sighted."
      ),
      c(
        "For the rule that is best over all the visits, use `shared = TRUE, total = \"sum\"` in `by_visit()`.",
        if (!fit$options$reduction %in% c("ce", "ats")) "That needs a CE estimator, such as `pats_ce_dwols()`.",
        if (is_augmented(fit$censoring)) "Replace `dropout_augmented()` with `dropout_weights()` and a formula too."
      )
    )
  }
}

# Score tests that the treatment, alone or times a tailoring term, has no effect on the next visit's outcome. The
# `estimate` of each is by G-estimation, for one standard deviation of the term. NULL if few visits have a next one.
delayed_effects <- function(fit) {
  stage <- fit$stages[[1]]
  # A treatment may make the next one more likely. That is no delayed effect, so each visit's own blip is taken off.
  blips <- if (is.null(stage$full_coefficients)) stage$blip else full_blips(fit, 1)
  outcome <- outcome_values(fit) - effect_of(stage, received_codes(fit, 1), blips)
  outcome[outcome_observed(fit) == 0] <- NA
  following <- at_stage(outcome[match(seq_along(outcome), fit$layout$by_row$before)], stage)
  rows <- tested_rows(!is.na(following))
  unit <- at_stage(cluster_index(fit), stage)[rows]
  if (length(rows) < 20 || length(unique(unit)) < 3) {
    return(NULL)
  }
  on_rows <- function(columns) at_stage(as_matrix(columns, row_count(fit)), stage)[rows, , drop = FALSE]
  root <- sqrt(at_stage(case_weights(fit), stage)[rows])
  terms <- standardised(lapply(rule_columns(fit, 1), function(x) at_stage(x, stage)[rows]), root^2 / mean(root^2))
  covariates <- on_rows(c(model_columns(fit, 1, "treatment_free"), model_columns(fit, 1, "treatment")))
  history <- qr(root * cbind(1, terms, covariates))
  residuals <- qr.resid(history, root * following[rows])
  # How far each treatment was from what the history led one to expect.
  surprises <- if (has_arms(stage)) {
    (arm_indicators(fit, 1) - arm_propensities(fit, 1))[rows, -1, drop = FALSE]
  } else {
    cbind((stage_received(fit, 1) - at_stage(stage$propensity, stage))[rows])
  }
  contrasts <- do.call(cbind, lapply(seq_len(ncol(surprises)), function(k) root * surprises[, k] * cbind(1, terms)))
  sums <- rowsum(qr.resid(history, contrasts) * residuals, unit)
  statistic <- colMeans(sums) / apply(sums, 2, stats::sd) * sqrt(nrow(sums))
  data.frame(estimate = colSums(sums) / colSums(contrasts^2), p.value = 2 * stats::pt(-abs(statistic), nrow(sums) - 1))
}

# Every visit's effect is estimated from the patient's total, which holds the noise of all their visits. This points to
# `total = "each"` if the first stage's residuals are five times as large as those of the visits' own outcomes.
report_noisy_total <- function(fit, study) {
  outcome <- column_at_stage(study$layout$by_row$outcome, fit, 1)
  if (is.null(outcome)) {
    return(invisible())
  }
  totals <- stage_residuals(fit, 1) * if (fit$layout$total == "mean") length(long_rows(fit)) / patient_count(fit) else 1
  rows <- tested_rows(!is.na(outcome) & !is.na(totals), 5000)
  design <- lapply(model_columns(fit, 1, "treatment_free"), function(x) at_stage(x, fit$stages[[1]])[rows])
  residuals <- qr.resid(qr(cbind(1, as_matrix(design, length(rows)))), outcome[rows])
  ratio <- stats::sd(totals[rows]) / stats::sd(residuals)
  if (is.finite(ratio) && ratio > 5) {
    inform_pats(
      "each",
      locate(
        at(NULL, "total"), "a patient's ", fit$outcome_label, " includes the random variation of all their visits, ",
        "which makes the standard errors about ", signif(ratio, 2), " times those from each visit's own outcome."
      ),
      "If a treatment acts only on its own visit's outcome, use `total = \"each\"` in `by_visit()`."
    )
  }
}
