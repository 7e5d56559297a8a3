# Follow-up in a shared fit: one model of staying, with a spell from each live visit to the next.

# Follow-up in that study: the functions that give its `outcome` and its `spells`.
observation_in <- function(study, censoring) {
  if (is_shared(study) && !is.null(censoring)) {
    list(outcome = stacked_outcome, spells = stacked_spells)
  } else {
    list(outcome = follow_up_outcome, spells = follow_up_intervals)
  }
}

stacked_outcome <- function(study, censoring) {
  if (is.null(censoring$horizon)) {
    return(list(value = study$outcome, known = !study$visits$by_row$gone, label = study$outcome_label))
  }
  outcome <- follow_up_outcome(keep_rows(study, first_rows(study$visits)), censoring)
  patient <- study$visits$patient
  outcome[c("value", "known")] <- lapply(outcome[c("value", "known")], `[`, patient)
  outcome$survival$time <- outcome$survival$time[patient]
  outcome
}

stacked_spells <- function(study, censoring, known) {
  layout <- study$visits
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
