# Cuts the follow-up of a survival outcome into intervals: stage by stage up to a horizon, or one for a log time.

# Works back from the last stage, since a patient's interval ends, uncensored, where their next stage starts.
#' @export
follow_up_intervals.pats_horizon <- function(study, censoring, codings) {
  end <- pmin(study$outcome, censoring$horizon)
  uncensored <- study$event > 0 | study$outcome >= censoring$horizon
  intervals <- list()
  continues <- FALSE
  for (j in rev(seq_along(study$decisions))) {
    previous <- latest_decision(study, j - 1)
    has_decision <- study$decisions[[j]]$at_risk %||% rep(TRUE, length(end))
    reached <- has_decision | study$decisions[[j]]$undecided %||% FALSE
    withdrawn <- reached & !has_decision & !previous %in% previous[reached & !has_decision & uncensored]
    decided <- ifelse(has_decision, j, ifelse(reached & !withdrawn, previous, NA))
    start <- if (j == 1) numeric(length(end)) else replace(study$decisions[[j]]$start, !reached, 0)
    time <- if (j == 1) end else tie_times(end - start, 0)
    if (any(continues) && is.null(censoring$uncorrected)) {
      time <- order_scheduled_ties(time, continues, reached)
    }
    for (model_stage in sort(unique(decided))) {
      interval <- horizon_interval(
        study_at_stage(study, model_stage), j, model_stage, censoring, time, uncensored, codings,
        decided %in% model_stage
      )
      intervals <- c(list(c(interval, list(start = if (j == length(study$decisions)) start))), intervals)
    }
    if (any(withdrawn)) {
      at_risk <- has_decision | withdrawn
      withdrawal <- withdrawal_interval(study, j, previous[at_risk], censoring, at_risk, withdrawn, codings)
      intervals <- c(list(withdrawal), intervals)
    }
    end[reached] <- start[reached]
    uncensored[reached] <- TRUE
    continues <- continues | reached
  }
  intervals
}

#' @export
follow_up_intervals.pats_log_time <- function(study, censoring, codings) {
  list(timed_interval(study, 1, censoring, study$decisions[[1]]$censoring, study$outcome, study$event, codings))
}

#' @export
follow_up_intervals.pats_aft <- function(study, censoring, codings) {
  list()
}

# Each patient's latest stage with a decision, up to `j`; stage 1 for a patient who has had none.
latest_decision <- function(study, j) {
  decided <- rep(1, length(study$rows))
  for (k in seq_len(j)[-1]) {
    decided[study$decisions[[k]]$at_risk] <- k
  }
  decided
}

horizon_interval <- function(study, j, decided, censoring, time, uncensored, codings, at_risk) {
  decision <- study$decisions[[decided]]
  make <- function(terms) timed_interval(study, j, censoring, terms, time, uncensored, codings, at_risk)
  interval <- c(with_enough_losses(make, decision$censoring, decision$fallback), decided = decided, visit = 1)
  if (length(interval$strata) > 1) {
    # With several stages this is only a warning: each interval is timed from its own start, so its longest time can be
    # a censored one even though follow-up reaches the horizon.
    where <- locate(at_censoring(study, j), "the `horizon` of ", show_count(censoring$horizon), " is ")
    report <- if (length(study$decisions) == 1) stop_pats else warn_pats
    check_reach(time, uncensored, replace(interval$stratum, !at_risk, NA), interval$strata, where, report)
  }
  interval
}

# If the patients who reach stage `j` without a decision are all censored, none of them can be weighted up to represent
# the rest. They are then treated as lost to follow-up on reaching the stage, with a logistic model, and those who had
# the decision represent them. `previous` is latest_decision() before `j`, for the patients at risk.
withdrawal_interval <- function(study, j, previous, censoring, at_risk, withdrawn, codings) {
  inform_pats(
    "withdrawn",
    locate(
      at(j, "start"), "all ", show_count(sum(withdrawn), "patient"), " who reached the stage with no decision were ",
      "censored, so they are represented by the patients who had a decision."
    ),
    "The results are those that would be seen if everyone who reached the stage had a decision there."
  )
  decided <- if (all(previous == j - 1)) j - 1 else 1
  make <- function(terms) {
    interval <- timed_interval(
      study_at_stage(study, decided), j - 1, censoring, terms, at_risk + 0, !withdrawn, codings, at_risk
    )
    design <- c(list("(Intercept)" = interval$at_risk), interval$design[-1], stratum_columns(interval))
    c(interval[c("stage", "at_risk", "uncensored")], list(model = "logistic", design = design))
  }
  c(
    with_enough_losses(make, study$decisions[[decided]]$censoring, study$decisions[[decided]]$fallback),
    decided = decided, visit = 2
  )
}
