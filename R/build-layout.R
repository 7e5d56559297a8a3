# The parts of building that depend on the data's layout. The generics are in object-layout-generics.R.

#' @export
layout_outcome.default <- function(study, censoring) {
  follow_up_outcome(study, censoring)
}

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

#' @export
layout_intervals.default <- function(study, censoring, codings) {
  follow_up_intervals(study, censoring, codings)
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

# Stages that share a treatment's column need coefficients of different names.
#' @export
coefficient_suffix.default <- function(study, j) {
  if (j > 1 && duplicated(treatment_names(study))[j]) paste0(".stage", j)
}

#' @export
coefficient_suffix.pats_staged <- function(study, j) {
  paste0(".stage", j)
}

#' @export
skip_advice.default <- function(study) {
  "Check the condition, or leave the stage out."
}

#' @export
skip_advice.pats_staged <- function(study) {
  "Check the condition, or leave that visit out with `subset`; `previous()` will still see it."
}

#' @export
layout_input.default <- function(study) {
  NULL
}

#' @export
layout_input.pats_shared <- function(study) {
  list(order = study$layout$order - 1, first = study$layout$first + 0)
}

#' @export
fitted_layout.pats_wide <- function(study) {
  study$layout
}

# `before` points to each row's previous visit. In a study it is a row of the data, and in a fit one of the fit's rows.
#' @export
fitted_layout.pats_long <- function(study) {
  layout <- study$layout
  before <- layout$by_row$before
  if (length(before) < study$data_rows || is.unsorted(long_rows(study))) {
    before <- match(before, c(0, long_rows(study))) - 1
  }
  opening <- unique(layout$by_row$visit[layout$by_row$before == 0])
  layout$by_row <- c(layout$by_row[c("id", "visit")], list(before = before))
  layout$opening <- if (length(opening) == 1) opening
  layout
}

#' @export
fitted_layout.pats_shared <- function(study) {
  layout <- NextMethod()
  layout$units <- NULL
  layout$smooth <- TRUE
  layout
}

# The core solves a shared rule by iteration. This keeps the `cycle` and `feedback` that it reports; see new_layout().
with_rounds <- function(fit, estimate) {
  if (!is.null(estimate$cycle)) {
    fit$layout[c("cycle", "feedback")] <- estimate[c("cycle", "feedback")]
  }
  fit
}
