# Warnings about inverse probability of censoring weights (IPCW) that are extreme, or that the data contradict.

report_censoring <- function(fit, study) {
  if (is.null(fit$censoring$weight)) {
    return(invisible())
  }
  intervals <- fitted_intervals(fit)
  Map(function(report, interval) {
    # Collinear terms are not reported if the user wrote no formula for this follow-up interval, so that it has the
    # default formula or borrows another interval's.
    borrowed <- !is.null(interval$default) || any(interval$decided < interval$stage, interval$visit == 0)
    report_model(report, at_censoring(fit, interval$stage), ignored = if (borrowed) report$collinear)
  }, fit$censoring$reports, intervals)
  report_censoring_weights(take_rows(ipc_weights(fit, 1), patient_rows(fit)), augmented_advice(fit))
  report_follow_up(fit, study)
  if (has_plain_weights(fit)) {
    report_plain_weights(fit)
  }
}

report_censoring_weights <- function(weight, advice = NULL) {
  if (any(weight > 100)) {
    warn_pats(
      "censoring_weights",
      locate(
        at(NULL, "censoring"), "the weight is above 100 for ", show_count(sum(weight > 100), "patient"),
        ", whose chance of being uncensored is near 0."
      ),
      c(advice, "Lower `truncate`, or simplify the model.")
    )
  }
}

# Checks positivity of censoring. Patients who have almost no probability of remaining uncensored are nearly all
# censored, so they leave no large weights. Only their fitted probabilities reveal them.
#' @export
report_follow_up.default <- function(fit, study) {
  intervals <- fitted_intervals(fit)
  horizon <- fit$censoring$horizon
  for (in_stage in split(seq_along(intervals), vapply(intervals, `[[`, numeric(1), "stage"))) {
    unlikely <- lapply(in_stage, function(k) completion_probability(fit, k) < 0.02)
    if (any(vapply(unlikely, mean, numeric(1)) >= 0.01)) {
      warn_pats(
        "censoring_weights",
        locate(
          at_censoring(fit, intervals[[in_stage[1]]]$stage), "the chance of staying observed is under 2% for ",
          show_count(sum(unlist(unlikely)), row_noun(fit)), ", so almost nobody can stand in for them."
        ),
        c(
          if (is.null(horizon)) "Leave out the kind of patient who never stays." else "Choose an earlier `horizon`.",
          "`plot(fit, type = \"weights\")` shows the chances."
        )
      )
    }
  }
}

# IPCW for log survival time is valid only if every survival time can be observed before follow-up ends. Each check is
# one-sided: it looks for long survivors whom the weights do not represent, and returns its evidence in words, or NULL.
#' @export
report_follow_up.pats_log_time <- function(fit, study) {
  model <- censoring_model(fit)
  cases <- case_weights(fit) / mean(case_weights(fit))
  evidence <- if (model == "logistic") {
    missed_survivors(outcome_values(fit), fit$censoring$weight, cases)
  } else {
    missed_weight(fit$censoring$weight, cases) %||% survival_plateau(outcome_values(fit), outcome_observed(fit), cases)
  }
  if (!is.null(evidence)) {
    warn_pats(
      "censoring_fit",
      locate(
        at(NULL, "censoring"), "the data contradict the ", model, " weights: ", evidence,
        ". The effects on mean log time can be badly biased, in either direction."
      ),
      c("No weights can estimate it if follow-up ends before the survival times do.", horizon_advice(study))
    )
  }
}

# Tests whether the weighted share of patients who survive past a time is below the share who were observed to. With
# correct weights it cannot be, except by sampling error. `cases` are the case weights, scaled to a mean of 1.
missed_survivors <- function(log_time, weight, cases) {
  cuts <- stats::quantile(log_time, c(0.5, 0.9, 0.97, 0.99), names = FALSE)
  z <- vapply(cuts, function(cut) z_score(cases * (1 - weight) * (log_time > cut)), numeric(1))
  if (max(z) > stats::qnorm(0.99)) {
    later <- log_time > cuts[which.max(z)]
    paste0(
      "they say that ", show_percent(mean(cases * weight * later)), " live past time ",
      signif(exp(cuts[which.max(z)]), 3), ", yet ", show_percent(mean(cases * later)), " were seen to"
    )
  }
}

# Tests whether the weights average less than 1. Estimating the censoring model holds their mean closer to 1 than their
# spread suggests, so false alarms are far rarer than the nominal 10%.
missed_weight <- function(weight, cases) {
  total <- mean(cases * weight)
  if (total < 0.98 && z_score(cases * (1 - weight)) > stats::qnorm(0.9)) {
    paste0("they add up to ", show_percent(total), " of the patients")
  }
}

# Tests whether the Kaplan-Meier curve ends above zero: its last lower limit, by Greenwood's formula, exceeds 2%.
survival_plateau <- function(log_time, event, cases) {
  sorted <- order(log_time, -event)
  at_risk <- rev(cumsum(rev(cases[sorted])))
  hazard <- pmin((cases * event)[sorted] / at_risk, 1)
  end <- prod(1 - hazard)
  if (end > 0 && end * exp(-stats::qnorm(0.975) * sqrt(sum(hazard / (1 - hazard) / at_risk))) > 0.02) {
    paste0("the Kaplan-Meier curve ends at ", show_percent(end), ", so that many outlive the follow-up")
  }
}
