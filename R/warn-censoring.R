# Warnings about censoring weights that are extreme, or that the data contradict.

report_censoring <- function(fit, study) {
  if (is.null(fit$censoring$weight)) {
    return(invisible())
  }
  intervals <- fitted_intervals(fit)
  Map(function(report, interval) {
    # The user wrote no formula for these patients.
    unasked <- if (!is.null(interval$default) || isTRUE(interval$decided < interval$stage || interval$visit == 0)) report$collinear
    report_model(report, at_censoring(fit, interval$stage), unasked)
  }, fit$censoring$reports, intervals)
  report_censoring_weights(take_rows(ipc_weights(fit, 1), patient_rows(fit)), augmented_advice(fit))
  report_follow_up(fit, study)
  if (has_plain_weights(fit)) {
    report_plain_weights(fit)
  }
}

# The weights cannot show patients whose like never stays, but their model can.
#' @export
report_follow_up.default <- function(fit, study) {
  intervals <- fitted_intervals(fit)
  horizon <- fit$censoring$horizon
  for (own in split(seq_along(intervals), vapply(intervals, `[[`, numeric(1), "stage"))) {
    unlikely <- lapply(own, function(k) completion_probability(fit, k) < 0.02)
    if (any(vapply(unlikely, mean, numeric(1)) >= 0.01)) {
      warn_pats(
        "censoring_weights",
        locate(
          at_censoring(fit, intervals[[own[1]]]$stage), "the chance of staying observed is under 2% for ",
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

# Weights for log time stand in for everyone only if the uncensored can have any
# survival time. Each check below is one-sided, and finds survivors whom they miss.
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

# No fewer patients can live past a time than are seen to.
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

# Fitting the model holds the sum nearer to the cohort than its spread suggests,
# so the bound is passed by chance far less often than one time in ten.
missed_weight <- function(weight, cases) {
  total <- mean(cases * weight)
  if (total < 0.98 && z_score(cases * (1 - weight)) > stats::qnorm(0.9)) {
    paste0("they add up to ", show_percent(total), " of the patients")
  }
}

# The end of the Kaplan-Meier curve, if its lower limit by Greenwood's formula is above 2%.
survival_plateau <- function(log_time, event, cases) {
  sorted <- order(log_time, -event)
  at_risk <- rev(cumsum(rev(cases[sorted])))
  hazard <- pmin((cases * event)[sorted] / at_risk, 1)
  end <- prod(1 - hazard)
  if (end > 0 && end * exp(-stats::qnorm(0.975) * sqrt(sum(hazard / (1 - hazard) / at_risk))) > 0.02) {
    paste0("the Kaplan-Meier curve ends at ", show_percent(end), ", so that many outlive the follow-up")
  }
}
