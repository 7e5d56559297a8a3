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
    return(list(value = study$outcome, known = !study$layout$by_row$gone, label = study$outcome_label))
  }
  outcome <- follow_up_outcome(keep_rows(study, first_rows(study$layout)), censoring)
  patient <- study$layout$patient
  outcome[c("value", "known")] <- lapply(outcome[c("value", "known")], `[`, patient)
  outcome$survival$time <- outcome$survival$time[patient]
  outcome
}

#' @export
layout_intervals.default <- function(study, censoring, known) {
  follow_up_intervals(study, censoring, known)
}

#' @export
layout_intervals.pats_shared <- function(study, censoring, known) {
  layout <- study$layout
  stage <- study$stages[[1]]
  live <- layout$by_row$live
  following <- unsorted(c(layout$order[-1], NA), layout$order)
  continues <- (!layout$first[following] & live[following]) %in% TRUE
  stayed <- continues | study$known
  if (is.null(censoring$horizon)) {
    return(list(c(new_spell(study, 1, "logistic", stage$censoring, live, stayed, known), decided = 1, visit = 1)))
  }
  end <- ifelse(continues, stage$start[following], pmin(study$outcome, censoring$horizon))
  time <- past_scheduled(tie_times(end - stage$start, 0), continues, live)
  spell <- timed_spell(study, 1, censoring, stage$censoring, time, stayed, known, live)
  list(c(spell, decided = 1, visit = 1))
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

# In a fit, `before` counts among the fit's own rows.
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

# Keeps what the core says of the rounds in which it solved a shared rule.
with_rounds <- function(fit, estimate) {
  if (!is.null(estimate$cycle)) {
    fit$layout[c("cycle", "feedback")] <- estimate[c("cycle", "feedback")]
  }
  fit
}
