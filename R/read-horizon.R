# Reads survival to a horizon, at any number of stages: the stages' start times, the patients at risk, and the outcome.

# Reads the time at which each stage began. The first stage begins at time 0, so it needs no entry.
#' @export
read_starts.pats_wide <- function(layout, censoring, data, called, rows, outcome, label) {
  if (is.null(censoring$horizon)) {
    return(NULL)
  }
  units <- start_units(censoring, outcome, label)
  read <- function(entry, j) {
    entry$value <- in_outcome_units(entry$value, units, j)
    entry$value <- if (is_number(entry$value)) rep(entry$value, rows) else entry$value
    read_numbers(entry, "start", rows, j)
  }
  starts <- read_by_stage(rlang::new_quosure(censoring$start, globalenv()), data, "start", called, read)
  for (j in setdiff(which(lengths(starts) == 0), 1)) {
    stop_pats(
      "censoring", locate(at(j, "start"), "the time at which the stage began is not given."),
      "In the call that you pass as `censoring`, give a list such as `start = list(NULL, ~ relapse_time)`."
    )
  }
  if (any(starts[[1]] != 0, na.rm = TRUE)) {
    stop_pats(
      "censoring", locate(at(1, "start"), "the first stage begins at time 0."),
      "Give NULL as the first entry of `start`, and measure every time from the start of the first stage."
    )
  }
  starts
}

start_units <- function(censoring, outcome, label) {
  attr(outcome$reading$time, "units") %||% censoring$unit %||% time_unit(label)
}

#' @export
prepare_follow_up.pats_horizon <- function(study, censoring) {
  check_survival_outcome(study, censoring)
  check_cause(study, censoring)
  study <- tie_study_times(study, censoring$horizon)
  latest_start <- numeric(length(study$rows))
  refuse_times(study, study$outcome < 0, at(NULL, "outcome"), "the time is negative", "Correct the times.")
  for (j in seq_along(study$decisions)[-1]) {
    decision <- study$decisions[[j]]
    eligible <- decision$eligible %||% TRUE
    refuse <- function(bad, ...) refuse_times(study, bad & eligible, at(j, "start"), ...)
    refuse(
      is.na(decision$start) & !is.na(decision$treatment$value),
      paste(backticked(decision$treatment$name), "is recorded with no start"),
      "Give the start, or set the treatment to NA for those who never began the stage, or leave them out of `eligible`."
    )
    same_clock <- "Measure every time from the start of the first stage, in the outcome's units."
    refuse(decision$start < latest_start, "the stage starts before an earlier one", same_clock)
    refuse(decision$start > study$outcome, "the stage starts after the patient's own follow-up ends", same_clock)
    began <- eligible & !is.na(decision$start) & decision$start < censoring$horizon
    # Patients who reach the stage but are not eligible for its decision still begin a new follow-up interval.
    undecided <- !eligible & decision$start > latest_start & decision$start <= study$outcome &
      decision$start < censoring$horizon
    study$decisions[[j]]$undecided <- undecided %in% TRUE & is.null(censoring$uncorrected)
    latest_start <- ifelse((eligible & !is.na(decision$start)) %in% TRUE, decision$start, latest_start)
    study$decisions[[j]]$eligible <- study$decisions[[j]]$at_risk <- began
  }
  study
}

check_cause <- function(study, censoring) {
  if (!is.null(censoring$cause) && !censoring$cause %in% study$states) {
    stop_pats(
      "censoring", locate(at(NULL, "cause"), show_values(censoring$cause), " is not an event of the outcome's status."),
      if (is.null(study$states)) {
        "Make the status a factor, with censoring as its first level."
      } else {
        paste0("Its events are ", show_values(study$states), ".")
      }
    )
  }
}

refuse_times <- function(study, bad, where, problem, remedy) {
  if (any(bad, na.rm = TRUE)) {
    stop_pats("censoring", locate(where, problem, " in ", show_rows(study$rows[which(bad)]), "."), remedy)
  }
}

#' @export
follow_up_outcome.pats_horizon <- function(study, censoring) {
  horizon <- censoring$horizon
  time <- study$outcome
  had_event <- time <= horizon &
    study$event == if (is.null(censoring$cause)) 1 else match(censoring$cause, study$states)
  observed <- study$event > 0 | time >= horizon
  check_horizon(study, horizon, had_event & (time < horizon | censoring$scale == "survival"), observed)
  unit <- censoring$unit %||% time_unit(study$outcome_label)
  when <- if (is.null(unit)) paste("time", show_count(horizon)) else paste(show_count(horizon), unit)
  value <- if (censoring$scale == "survival") 1 - had_event else ifelse(had_event, time, horizon)
  survival <- list(
    time = ifelse(had_event, time, Inf), unit = unit, cause = censoring$cause, competing = length(study$states) > 1
  )
  c(list(value = value, observed = observed, survival = survival), horizon_words(study, censoring, when))
}

# The `label` of the outcome, that of an `effect` on it, and any `notes`. A patient who has a competing event counts as
# free of the cause, so with competing events the outcome is not called survival. The label also names a column of
# model.frame(), so its words must not change.
horizon_words <- function(study, censoring, when) {
  probability <- censoring$scale == "survival"
  competing <- competing_events(study, censoring)
  cause <- censoring$cause
  if (is.null(competing)) {
    span <- paste0(if (!is.null(cause)) paste0("free of ", cause, " "), if (probability) "at " else "to ", when)
    effect <- if (probability) "the probability of survival" else "restricted mean survival time"
    return(list(label = paste("survival", span), effect = paste("difference in", effect, span)))
  }
  span <- paste(cause, "by", when)
  effect <- paste(if (probability) "the probability of no" else "the mean time not lost to", span)
  counts <- table(study$states[study$event[competing == 1]])
  found <- if (length(counts) == 0) "none" else listing(paste0(names(counts), " (", show_count(c(counts)), ")"))
  list(
    label = paste(if (probability) "chance of no" else "time not lost to", span),
    effect = paste("difference in", effect),
    notes = paste0("Competing events by the horizon, which count as no ", cause, ": ", found)
  )
}

# The unit that the time variable's name implies, as in `Surv(months, death)`; NULL if the name implies none, or if the
# time is an expression, which may rescale it.
time_unit <- function(label) {
  time <- sub("^[^(]*[(]([^,]*),.*", "\\1", label)
  units <- c("hour", "day", "week", "month", "year")
  found <- vapply(units, function(unit) grepl(paste0("(^|[._])", unit, "s?($|[._])"), tolower(time)), logical(1))
  if (sum(found) == 1 && make.names(time) == time) paste0(units[found], "s")
}

check_horizon <- function(study, horizon, had_event, observed) {
  where <- locate(at(NULL, "censoring"), "the `horizon` of ", show_count(horizon), " is ")
  remedy <- paste0(
    "Choose another horizon, in the units of the times. The follow-up supports ", supported_horizon(study), "."
  )
  if (!any(had_event)) {
    stop_pats("horizon", locate(where, "before any event, so every outcome is the same."), remedy)
  }
  if (max(study$outcome) < horizon && !all(observed)) {
    problem <- locate(where, "past everyone's follow-up, which ends at ", signif(max(study$outcome), 4), ".")
    stop_pats("horizon", problem, remedy)
  }
  first <- study$decisions[[1]]$treatment
  if (is.null(first$dose)) {
    arm <- replace(first$value, !(study$decisions[[1]]$eligible %||% TRUE), NA)
    check_reach(study$outcome, observed, as.integer(factor(arm)), paste(first$name, "=", levels(factor(arm))), where)
  }
}

# Reports the groups whose longest follow-up time is censored. No patient with an observed outcome can then be weighted
# to represent those who survive longer.
check_reach <- function(time, observed, group, names, where, report = stop_pats) {
  longest <- order(-time, observed)
  longest <- longest[!duplicated(group[longest]) & !is.na(group[longest]) & !observed[longest]]
  if (length(longest) > 0) {
    report(
      "horizon",
      locate(
        where, "past the follow-up of the patients with ",
        listing(paste0(names[group[longest]], " (", signif(time[longest], 4), ")")), "."
      ),
      "Choose an earlier `horizon`, or merge that group with another."
    )
  }
}

# 1 for the patients who had an event other than the `cause` by the horizon; NULL if there are no competing risks.
competing_events <- function(study, censoring) {
  if (length(study$states) > 1 && !is.null(censoring$cause)) {
    others <- which(study$states != censoring$cause)
    as.double(study$outcome <= censoring$horizon & study$event %in% others)
  }
}
