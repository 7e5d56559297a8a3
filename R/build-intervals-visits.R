# The outcome and the follow-up intervals of a study whose rows are visits.

#' @export
layout_outcome.pats_shared <- function(study, censoring) {
  if (is.null(censoring)) {
    return(NextMethod())
  }
  if (is.null(censoring$horizon)) {
    return(list(value = study$outcome, observed = !study$layout$by_row$dropped_out, label = study$outcome_label))
  }
  outcome <- follow_up_outcome(keep_rows(study, first_rows(study$layout)), censoring)
  patient <- study$layout$patient
  outcome[c("value", "observed")] <- lapply(outcome[c("value", "observed")], `[`, patient)
  outcome$survival$time <- outcome$survival$time[patient]
  outcome
}

# One censoring model serves all the visits. A row's interval runs to the patient's next visit, or to the end of their
# follow-up.
#' @export
layout_intervals.pats_shared <- function(study, censoring, codings) {
  layout <- study$layout
  decision <- study$decisions[[1]]
  in_follow_up <- layout$by_row$in_follow_up
  next_row <- unsorted(c(layout$order[-1], NA), layout$order)
  continues <- (!layout$first[next_row] & in_follow_up[next_row]) %in% TRUE
  uncensored <- continues | study$observed
  if (is.null(censoring$horizon)) {
    interval <- new_interval(study, 1, "logistic", decision$censoring, in_follow_up, uncensored, codings)
    return(list(c(interval, decided = 1, visit = 1)))
  }
  end <- ifelse(continues, decision$start[next_row], pmin(study$outcome, censoring$horizon))
  time <- order_scheduled_ties(tie_times(end - decision$start, 0), continues, in_follow_up)
  interval <- timed_interval(study, 1, censoring, decision$censoring, time, uncensored, codings, in_follow_up)
  list(c(interval, decided = 1, visit = 1))
}
