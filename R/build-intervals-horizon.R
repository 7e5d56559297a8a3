# Cuts follow-up to a horizon into spells, stage by stage.

#' @export
follow_up_intervals.pats_horizon <- function(study, censoring, codings) {
  end <- pmin(study$outcome, censoring$horizon)
  uncensored <- study$event > 0 | study$outcome >= censoring$horizon
  intervals <- list()
  continue <- FALSE
  for (j in rev(seq_along(study$decisions))) {
    before <- latest_decision(study, j - 1)
    deciding <- study$decisions[[j]]$at_risk %||% rep(TRUE, length(end))
    reached <- deciding | study$decisions[[j]]$undecided %||% FALSE
    withdrawn <- reached & !deciding & !before %in% before[reached & !deciding & uncensored]
    decided <- ifelse(deciding, j, ifelse(reached & !withdrawn, before, NA))
    start <- if (j == 1) numeric(length(end)) else replace(study$decisions[[j]]$start, !reached, 0)
    time <- if (j == 1) end else tie_times(end - start, 0)
    time <- if (any(continue) && is.null(censoring$uncorrected)) order_scheduled_ties(time, continue, reached) else time
    for (own in sort(unique(decided))) {
      interval <- horizon_interval(study_at_stage(study, own), j, own, censoring, time, uncensored, codings, decided %in% own)
      intervals <- c(list(c(interval, list(start = if (j == length(study$decisions)) start))), intervals)
    }
    if (any(withdrawn)) {
      at_risk <- deciding | withdrawn
      intervals <- c(list(withdrawal_interval(study, j, before[at_risk], censoring, at_risk, withdrawn, codings)), intervals)
    }
    end[reached] <- start[reached]
    uncensored[reached] <- TRUE
    continue <- continue | reached
  }
  intervals
}

# Each patient's latest stage with a decision, up to `j`. The first counts for everyone.
latest_decision <- function(study, j) {
  decided <- rep(1, length(study$rows))
  for (k in seq_len(j)[-1]) {
    decided[study$decisions[[k]]$at_risk] <- k
  }
  decided
}

# If all who refuse stage `j` are censored, none of them can stand in for the rest. They have
# then dropped out on reaching it, and those who had its decision stand in.
withdrawal_interval <- function(study, j, before, censoring, at_risk, withdrawn, codings) {
  inform_pats(
    "withdrawn",
    locate(
      at(j, "start"), "all ", show_count(sum(withdrawn), "patient"), " who reached the stage with no decision were ",
      "censored, so those who had one stand in for them."
    ),
    "The results are those that would be seen if everyone who reached it had a decision there."
  )
  decided <- if (all(before == j - 1)) j - 1 else 1
  make <- function(terms) {
    interval <- timed_interval(study_at_stage(study, decided), j - 1, censoring, terms, at_risk + 0, !withdrawn, codings, at_risk)
    design <- c(list("(Intercept)" = interval$at_risk), interval$design[-1], stratum_columns(interval))
    c(interval[c("stage", "at_risk", "uncensored")], list(model = "logistic", design = design))
  }
  c(
    with_enough_losses(make, study$decisions[[decided]]$censoring, study$decisions[[decided]]$fallback), decided = decided,
    visit = 2
  )
}

horizon_interval <- function(study, j, decided, censoring, time, uncensored, codings, at_risk) {
  decision <- study$decisions[[decided]]
  make <- function(terms) timed_interval(study, j, censoring, terms, time, uncensored, codings, at_risk)
  interval <- c(with_enough_losses(make, decision$censoring, decision$fallback), decided = decided, visit = 1)
  if (length(interval$strata) > 1) {
    # A later spell is timed from its own start, so its longest can be censored by chance.
    where <- locate(at_censoring(study, j), "the `horizon` of ", show_count(censoring$horizon), " is ")
    report <- if (length(study$decisions) == 1) stop_pats else warn_pats
    check_reach(time, uncensored, replace(interval$stratum, !at_risk, NA), interval$strata, where, report)
  }
  interval
}

#' @export
follow_up_intervals.pats_log_time <- function(study, censoring, codings) {
  list(timed_interval(study, 1, censoring, study$decisions[[1]]$censoring, study$outcome, study$event, codings))
}

#' @export
follow_up_intervals.pats_aft <- function(study, censoring, codings) {
  list()
}
