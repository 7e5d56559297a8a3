# Warnings about inverse probability of censoring weights (IPCW) that are extreme, or that the data contradict.

report_censoring <- function(fit, study) {
  if (is.null(fit$censoring$weight)) {
    return(invisible())
  }
  intervals <- fitted_intervals(fit)
  Map(function(report, interval) {
    # Collinear terms are not reported if the user wrote no formula for this follow-up interval, so that it has the
    # default formula or borrows another interval's.
    borrowed <- !is.null(interval$default) || any(interval$decided < interval$stage, interval$visit == 0) ||
      isTRUE(interval$borrowed)
    report_model(report, at_censoring(fit, interval$stage), ignored = if (borrowed) report$collinear)
  }, fit$censoring$reports, intervals)
  report_censoring_weights(take_rows(ipc_weights(fit, 1), patient_rows(fit)), augmented_advice(fit))
  report_follow_up(fit, study)
  report_undecided_rows(fit)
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
        ", whose probability of remaining uncensored is near 0."
      ),
      c(advice, "Lower `truncate`, or simplify the model.")
    )
  }
}

# Rows with and without a decision share a model of censoring, though patients who refuse a treatment or cannot have it
# may well leave at another rate. This compares the censorings in rows with no decision with the number that the model
# expects. The variance makes no allowance for fitting the model, so the test is conservative.
report_undecided_rows <- function(fit) {
  intervals <- fitted_intervals(fit)
  mixed <- which(vapply(intervals, function(interval) !all(interval$decides[interval$at_risk == 1]), logical(1)))
  for (k in mixed) {
    interval <- intervals[[k]]
    rows <- interval$at_risk == 1
    cases <- by_interval_row(case_weights(fit), interval)[rows]
    censored <- 1 - interval$uncensored[rows]
    expected <- expected_censorings(fit, k)
    # The model makes the two agree overall, so the smaller group's gap is the better test of the same difference.
    undecided <- !interval$decides[rows]
    group <- if (sum(expected[undecided]) <= sum(expected) / 2) undecided else !undecided
    gap <- (cases * (censored - expected))[group]
    cluster <- interval_clusters(fit, interval)[rows][group]
    variance <- max(sum((cases^2 * (censored + expected))[group]) / 2, clustered_squares(cbind(gap), cluster))
    if (abs(sum(gap)) > stats::qnorm(1 - weights_test_level / 2 / length(mixed)) * sqrt(variance)) {
      count <- function(x) show_count(round(sum((cases * x)[undecided]) / mean(cases)))
      warn_pats(
        "censoring_fit",
        locate(
          at_censoring(fit, interval$stage), "in the rows with no decision, ", count(censored), " patients are ",
          "censored, but the model expects ", count(expected), ". The estimates can be biased."
        ),
        "Add to the censoring formula what sets those rows apart, such as the condition in `eligible`."
      )
    }
  }
}

# For each row at risk in follow-up interval `k`, its probability of drop-out or its cumulative hazard of censoring.
expected_censorings <- function(fit, k) {
  interval <- fitted_intervals(fit)[[k]]
  if (interval$model == "logistic") {
    return(1 - uncensored_probability(fit, k))
  }
  rows <- censoring_rows(fit, k, interval$at_risk == 1)
  if (!interval$model %in% c("cox", "km")) {
    return(-log(survival_since_entry(interval$model, rows, fit$censoring$reports[[k]]$scale)))
  }
  # Breslow's estimate, up to and including a censored row's own time.
  -log(survival_since_entry("cox", rows, NULL, rows$time * (1 + 1e-12 * (1 - rows$uncensored))))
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
          at_censoring(fit, intervals[[in_stage[1]]]$stage), "the probability of remaining uncensored is under 2% ",
          "for ", show_count(sum(unlist(unlikely)), row_noun(fit)), ", so almost no observed outcome represents them."
        ),
        c(
          if (is.null(horizon)) "Leave out the kind of patient who always drops out.",
          if (!is.null(horizon)) "Choose an earlier `horizon`.",
          "`plot(fit, type = \"weights\")` shows the probabilities."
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
      c("No weights can recover survival times that are longer than the follow-up.", horizon_advice(study))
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
      "they imply that ", show_percent(mean(cases * weight * later)), " live past time ",
      signif(exp(cuts[which.max(z)]), 3), ", yet ", show_percent(mean(cases * later)), " were observed to do so"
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
    paste0("the Kaplan-Meier curve ends at ", show_percent(end), ", so that share outlives the follow-up")
  }
}
