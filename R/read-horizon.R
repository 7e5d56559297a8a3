# Survival to a horizon, at any number of stages.

# Reads when each stage began. The first has no entry.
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
      "Give the censoring a list such as `start = list(NULL, ~ relapse_time)`."
    )
  }
  if (any(starts[[1]] != 0, na.rm = TRUE)) {
    stop_pats(
      "censoring", locate(at(1, "start"), "the first stage begins at time 0."),
      "Give NULL for it, and measure every time from there."
    )
  }
  starts
}

start_units <- function(censoring, outcome, label) {
  attr(outcome$reading$time, "units") %||% censoring$unit %||% time_unit(label)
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

#' @export
prepare_follow_up.pats_horizon <- function(study, censoring) {
  check_survival_outcome(study, censoring)
  check_cause(study, censoring)
  study <- tie_study_times(study, censoring$horizon)
  latest <- numeric(length(study$rows))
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
    refuse(decision$start < latest, "the stage starts before an earlier one", same_clock)
    refuse(decision$start > study$outcome, "the stage starts after the patient's own follow-up ends", same_clock)
    began <- eligible & !is.na(decision$start) & decision$start < censoring$horizon
    # Those who reach the stage and have no decision there begin a spell all the same.
    passing <- !eligible & decision$start > latest & decision$start <= study$outcome & decision$start < censoring$horizon
    study$decisions[[j]]$undecided <- passing %in% TRUE & is.null(censoring$uncorrected)
    latest <- ifelse((eligible & !is.na(decision$start)) %in% TRUE, decision$start, latest)
    study$decisions[[j]]$eligible <- study$decisions[[j]]$at_risk <- began
  }
  study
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
  counted <- time <= horizon & study$event == if (is.null(censoring$cause)) 1 else match(censoring$cause, study$states)
  observed <- study$event > 0 | time >= horizon
  check_horizon(study, horizon, counted & (time < horizon | censoring$scale == "survival"), observed)
  unit <- censoring$unit %||% time_unit(study$outcome_label)
  when <- if (is.null(unit)) paste("time", show_count(horizon)) else paste(show_count(horizon), unit)
  value <- if (censoring$scale == "survival") 1 - counted else ifelse(counted, time, horizon)
  survival <- list(
    time = ifelse(counted, time, Inf), unit = unit, cause = censoring$cause, competing = length(study$states) > 1
  )
  c(list(value = value, observed = observed, survival = survival), horizon_words(study, censoring, when))
}

# The outcome's `label`, that of an `effect`, and any `notes`. A patient who dies of
# something else is free of the cause, so with competing events it is not survival.
horizon_words <- function(study, censoring, when) {
  probability <- censoring$scale == "survival"
  competing <- competing_events(study, censoring)
  cause <- censoring$cause
  if (is.null(competing)) {
    label <- paste0("survival", if (!is.null(cause)) paste(" free of", cause), if (probability) " at " else " to ", when)
    return(list(label = label, effect = paste(if (probability) "gain in the chance of" else "gain in mean", label)))
  }
  label <- if (probability) paste("chance of no", cause, "by", when) else paste("time not lost to", cause, "by", when)
  counts <- table(study$states[study$event[competing == 1]])
  found <- if (length(counts) == 0) "none" else listing(paste0(names(counts), " (", show_count(c(counts)), ")"))
  list(
    label = label, effect = paste(if (probability) "gain in the" else "gain in mean", label),
    notes = paste0("Competing events by then, which count as no ", cause, ": ", found)
  )
}

# A unit that the name of the time gives, unless it is rescaled.
time_unit <- function(label) {
  time <- sub("^[^(]*[(]([^,]*),.*", "\\1", label)
  units <- c("hour", "day", "week", "month", "year")
  found <- vapply(units, function(unit) grepl(paste0("(^|[._])", unit, "s?($|[._])"), tolower(time)), logical(1))
  if (sum(found) == 1 && make.names(time) == time) paste0(units[found], "s")
}

check_horizon <- function(study, horizon, counted, observed) {
  where <- locate(at(NULL, "censoring"), "the `horizon` of ", show_count(horizon), " is ")
  remedy <- paste0("Choose another, in the units of the times. The follow-up supports ", supported_horizon(study), ".")
  if (!any(counted)) {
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

# If a group's longest follow-up is censored, nobody can stand in for its survivors.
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

# 1 for the patients who had another event than the `cause` by the horizon; NULL if none can.
competing_events <- function(study, censoring) {
  if (length(study$states) > 1 && !is.null(censoring$cause)) {
    others <- which(study$states != censoring$cause)
    as.double(study$outcome <= censoring$horizon & study$event %in% others)
  }
}
