# Survival times and drop-out in long data.

# Checks the visits' times, and gives every row its patient's survival time and event. Those times and the visits'
# starts are measured from the patient's first visit.
long_survival <- function(study, censoring) {
  layout <- study$layout
  where <- at(NULL, if (layout$counting) "outcome" else "start")
  if (!is.null(layout$total)) {
    stop_pats("argument", "`total` does not work with a survival time.", "Leave it out of `by_visit()`.")
  }
  start <- study$decisions[[1]]$start
  last <- last_rows(layout)
  if (is.null(censoring$horizon) || is.null(start)) {
    study$outcome <- study$outcome[last][layout$patient] - (start[first_rows(layout)][layout$patient] %||% 0)
    stop_pats(
      "censoring",
      paste0("With `visits`, a survival time needs a `horizon`", if (is.null(start)) " and a `start`", "."),
      horizon_advice(keep_rows(study, first_rows(layout)))
    )
  }
  times <- matrix(tie_times(c(start, study$outcome), 0), ncol = 2)
  refuse <- function(rows, problem, remedy) refuse_visits(layout, rows, where, problem, remedy)
  refuse(
    which(is.na(start)), if (layout$counting) "an interval is missing or has no length" else "the time is missing",
    "Give its times, or leave that row out with `subset`."
  )
  later <- layout$order[!layout$first[layout$order]]
  earlier <- layout$order[c(!layout$first[layout$order][-1], FALSE)]
  refuse(
    later[times[later, 1] <= times[earlier, 1]], "a visit starts no later than the previous one", "Correct the times."
  )
  if (layout$counting) {
    joined <- "Each interval must start where the previous one stopped."
    refuse(later[which(times[later, 1] < times[earlier, 2])], "the intervals overlap", joined)
    refuse(later[which(times[later, 1] > times[earlier, 2])], "the intervals leave a gap", joined)
    refuse(later[which(study$event[earlier] > 0)], "a visit follows the event", "Keep the rows up to the first event.")
    study$outcome_columns <- Filter(function(name) !identical(study$columns[[name]], start), study$outcome_columns)
  }
  refuse(
    which(times[, 1] > times[, 2]), "the visit comes after follow-up ends",
    "Measure the visits' times from the same origin as the outcome, and in the same units."
  )
  origin <- times[first_rows(layout), 1][layout$patient]
  if (any(origin != 0)) {
    inform_pats("origin", locate(where, "time is counted from each patient's first visit, which is not always at 0."))
  }
  times <- matrix(tie_times(c(times[, 1], times[last, 2][layout$patient]) - origin, c(0, censoring$horizon)), ncol = 2)
  study$decisions[[1]]$start <- times[, 1]
  replace(study, c("outcome", "event"), list(times[, 2], study$event[last][layout$patient]))
}

# The time of each row's visit, from `start` or from `Surv(start, stop, event)`.
#' @export
read_starts.pats_long <- function(layout, censoring, data, called, rows, outcome, label) {
  start <- if (is.list(censoring$start) && length(censoring$start) == 1) censoring$start[[1]] else censoring$start
  if (is.null(start)) {
    return(list(outcome$start))
  }
  if (is.list(start) || !is.null(outcome$start)) {
    stop_pats(
      "censoring",
      locate(
        at(NULL, "start"), "with `visits` it must be one column, and is not needed with `Surv(start, stop, event)`."
      ),
      "Give `start = ~ day` with `Surv(time, event)`, and otherwise leave it out."
    )
  }
  entry <- eval_column_argument(rlang::new_quosure(start, globalenv()), data, "start")
  entry$value <- in_outcome_units(entry$value, start_units(censoring, outcome, label), NULL)
  structure(list(read_numbers(entry, "start", rows)), columns = entry$columns)
}

# Marks the rows that are `in_follow_up`: before the horizon, or before the patient dropped out. Other rows may have
# missing values. A patient who `dropped_out` is given a placeholder for an outcome.
mark_follow_up <- function(study, censoring) {
  decision <- study$decisions[[1]]
  layout <- study$layout
  in_follow_up <- if (!is.null(censoring$horizon)) decision$start < censoring$horizon
  if (identical(censoring$type, "dropout")) {
    absent <- is.na(decision$treatment$value) & !(decision$eligible %||% TRUE) %in% FALSE & !layout$first
    in_follow_up <- running_count(layout, absent) == 0
    report_returned(study, which(!in_follow_up & !(is.na(decision$treatment$value) & is.na(study$outcome))))
    dropped_out <- is.na(study$outcome) | !in_follow_up[last_rows(layout)][layout$patient]
    check_someone_completes(!dropped_out)
    study$outcome[dropped_out] <- study$outcome[!dropped_out][1]
    study$layout$by_row$dropped_out <- dropped_out
    in_follow_up <- without_missed_visits(study, in_follow_up)
  } else if (!is.null(censoring)) {
    check_survival_outcome(replace(study, "decisions", list(list(list()))), censoring)
  }
  if (length(in_follow_up) > 0) {
    decision$eligible <- in_follow_up & decision$eligible %||% TRUE
    # The other rows are at risk too, but need no values of their own; see carried_forward().
    decision$at_risk <- decision$eligible | layout$first
    study$layout$by_row[c("in_follow_up", "decides")] <- list(in_follow_up, decision$eligible)
    study$layout$by_row$start <- decision$start
  }
  replace(study, "decisions", list(list(decision)))
}

# A visit with no decision has no treatment to show that the patient came. So if a patient dropped out, and their last
# rows have no decision and lack a predictor of drop-out, they are taken to have left before those visits.
without_missed_visits <- function(study, in_follow_up) {
  decision <- study$decisions[[1]]
  layout <- study$layout
  gaps <- missing_by_variable(decision$censoring, study)
  gaps <- gaps[!names(gaps) %in% decision$treatment$columns]
  lacking <- Reduce(`|`, gaps, FALSE) & (decision$eligible %||% TRUE) %in% FALSE & !layout$first
  attended <- running_count(layout, in_follow_up & !lacking)
  missed <- lacking & in_follow_up & layout$by_row$dropped_out & attended == attended[last_rows(layout)][layout$patient]
  if (any(missed)) {
    inform_pats(
      "missed",
      locate(
        at(NULL, "censoring"), "there is no decision, no outcome and no ",
        show_names(names(Filter(function(gap) any(gap[missed]), gaps)), last = "or"), " for ",
        name_visits(layout, which(missed)), ". They count as having dropped out before that visit."
      )
    )
  }
  in_follow_up & !missed
}

# Whether each row is in follow-up, yet has no decision; empty if the fit has no `censoring`.
undecided_rows <- function(layout) {
  layout$by_row$in_follow_up & !(layout$by_row$decides %||% TRUE)
}

# The columns for a model of censoring with these `terms`. Where a row with no decision lacks a value, the patient's
# last one is carried forward. Dropping the patient instead would select on their having survived to that row.
carried_forward <- function(study, terms) {
  layout <- study$layout
  columns <- study$columns
  gaps <- Filter(any, lapply(missing_by_variable(terms, study), `&`, undecided_rows(layout) & !layout$first))
  for (name in names(gaps)) {
    columns[[name]] <- take_rows(columns[[name]], latest_row(layout, !gaps[[name]]))
  }
  if (length(gaps) > 0) {
    # A treatment is often left blank where there is no decision.
    only_treatment <- all(names(gaps) %in% study$decisions[[1]]$treatment$columns)
    missing <- which(Reduce(`|`, gaps))
    (if (only_treatment) inform_pats else warn_pats)(
      "carried",
      locate(
        at(NULL, "censoring"), show_names(names(gaps), last = "or"), " is missing in ",
        show_count(length(missing), "row"), " with no decision (", name_visits(layout, missing),
        "). The patient's last value was carried forward."
      ),
      "The censoring model uses each row's own values, so fill in any that had changed since the previous visit."
    )
  }
  columns
}

# For each row, its patient's latest row up to it that is `marked`; or their first row, if none is.
latest_row <- function(layout, marked) {
  place <- cummax(seq_along(marked) * (marked | layout$first)[layout$order])
  unsorted(layout$order[place], layout$order)
}

report_returned <- function(study, rows) {
  if (length(rows) > 0) {
    inform_pats(
      "returned",
      locate(
        at(NULL, "censoring"), "a visit has no treatment, yet a later one or the outcome is recorded, for ",
        name_visits(study$layout, rows, FALSE), ". They are treated as having dropped out from that visit on."
      ),
      "If they had no decision there, say so with `eligible`."
    )
  }
}
