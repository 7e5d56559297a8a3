# Reads long data as one stage with a row for each visit. A shared fit keeps that form; read-staged.R splits the visits
# of any other into stages.

#' @export
read_patients.pats_long <- function(layout, arguments, stages, censoring, data, na_action) {
  check_one_formula(stages, censoring)
  stages[[1]][-1] <- lapply(stages[[1]][-1], name_previous)
  stages[[1]]$treatment[[3]] <- name_previous(stages[[1]]$treatment[[3]])
  if (!is.null(censoring$formula)) {
    censoring$formula <- name_previous(unlist(c(censoring$formula))[[1]])
  }
  layout$previous <- previous_sources(c(stages[[1]], censoring$formula), names(data))
  data <- with_columns(data, previous_columns(layout$previous, data, layout$by_row$before))
  study <- among_visits(layout$by_row$before, read_rows(arguments, stages, censoring, data, layout, counting = TRUE))
  study$used <- c(study$used, layout$columns, unlist(lapply(layout$previous, all.vars)))
  for_each_formula(study, function(terms, j, where, patients) {
    lapply(term_variables(terms), check_own_row, study$columns, environment(terms), where)
  })
  study <- keep_rows(spread_patient_values(study), study$subset)
  refuse_visits(
    study$layout, which(duplicated(study$rows)), at(NULL, "subset"), "a visit is repeated", "Pick each row once."
  )
  check_rows_left(study)
  study <- mark_follow_up(long_outcome(study, censoring), censoring)
  check_leaks(study)
  study <- drop_rows(study, na_action)
  check_study(study)
  treatment <- study$decisions[[1]]$treatment
  study$columns[[treatment$name]] <- study$columns[[treatment$name]] %||% treatment$value
  study <- arrange_visits(study, censoring)
  replace(study, "held", list(draw_holdout(study)))
}

check_one_formula <- function(stages, censoring) {
  several <- c(treatment = length(stages) > 1, censoring = length(unlist(c(censoring$formula))) > 1)
  if (any(several)) {
    stop_pats(
      "stages", locate(at(NULL, names(which(several))[1]), "with `visits`, one formula serves every visit."),
      "Give one, in the long data's columns, with `previous()` for the last visit's."
    )
  }
}

# Checks that the weights, cluster, hold-out and any patient-level outcome are constant within each patient, and copies
# a value that was recorded once to all of the patient's rows.
spread_patient_values <- function(study) {
  layout <- study$layout
  spread <- function(x, argument, label = argument, remedy = "Give each patient one value, in one row or in all.") {
    if (is.null(x)) {
      return(NULL)
    }
    source <- first_rows(layout)
    recorded <- if (anyNA(x)) which(!is.na(x))
    patient_value <- x[replace(source, layout$patient[recorded], recorded)][layout$patient]
    problem <- paste(backticked(label), "varies from visit to visit")
    refuse_visits(layout, which(x != patient_value), at(NULL, argument), problem, remedy, FALSE)
    patient_value
  }
  study[c("weights", "cluster", "held")] <- Map(spread, study[c("weights", "cluster", "held")], c(
    "weights", "cluster", "holdout"
  ))
  if (is.null(layout$total) && !layout$counting) {
    remedy <- if (is.null(study$event)) {
      "If it is measured at each visit, give `by_visit()` a `total`: \"sum\", \"mean\" or \"last\"."
    } else {
      "For the intervals between visits, use `Surv(start, stop, event)`."
    }
    study[c("outcome", "event")] <- lapply(study[c("outcome", "event")], spread, "outcome", study$outcome_label, remedy)
    check_previous_outcome(study)
  }
  study
}

check_previous_outcome <- function(study) {
  for (name in names(study$layout$previous)) {
    if (length(study$outcome_columns) > 0 && all(study$outcome_columns %in% all.vars(str2lang(name)))) {
      stop_pats(
        "leak",
        paste0(backticked(name), " is the outcome, which is the same at every visit, so it cannot be a covariate."),
        "Keep only what was known before the visit's treatment was chosen."
      )
    }
  }
}

# Gives every row its patient's outcome.
long_outcome <- function(study, censoring) {
  layout <- study$layout
  if (!is.null(study$event)) {
    return(long_survival(study, censoring))
  }
  if (is.null(layout$total)) {
    return(study)
  }
  last <- last_rows(layout)
  report_repeated_total(study, last)
  total <- if (layout$total == "last") study$outcome[last] else c(rowsum(study$outcome, layout$patient))
  # If no patient's last row has a decision, the outcome was measured after every treatment, so the earlier values in
  # its column may be covariates.
  if (layout$total == "last" && !any((study$decisions[[1]]$eligible[last] %||% TRUE) & !is.na(total), na.rm = TRUE)) {
    study$outcome_columns <- character()
  }
  study$outcome <- (total / if (layout$total == "mean") tabulate(layout$patient) else 1)[layout$patient]
  study$outcome_label <- paste(c(sum = "total", mean = "mean", last = "last")[[layout$total]], study$outcome_label)
  study
}

# Warns if `total = "sum"` is applied to an outcome that is constant within patients, which multiplies it by their
# number of visits. `last` has each patient's last row.
report_repeated_total <- function(study, last) {
  layout <- study$layout
  if (layout$total != "sum") {
    return(invisible())
  }
  last_value <- study$outcome[last][layout$patient]
  if (all(study$outcome == last_value, na.rm = TRUE) && sum(study$outcome[!layout$first] != 0, na.rm = TRUE) >= 20) {
    warn_pats(
      "visits",
      locate(
        at(NULL, "outcome"), backticked(study$outcome_label), " never changes within a patient, yet it is summed."
      ),
      "If it is the patient's outcome already, leave `total` out of `by_visit()`."
    )
  }
}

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
  refuse(later[times[later, 1] <= times[earlier, 1]], "a visit starts no later than the last one", "Correct the times.")
  if (layout$counting) {
    joined <- "Each interval must start where the last one stopped."
    refuse(later[which(times[later, 1] < times[earlier, 2])], "the intervals overlap", joined)
    refuse(later[which(times[later, 1] > times[earlier, 2])], "the intervals leave a gap", joined)
    refuse(later[which(study$event[earlier] > 0)], "a visit follows the event", "Keep the rows up to the first event.")
    study$outcome_columns <- Filter(function(name) !identical(study$columns[[name]], start), study$outcome_columns)
  }
  refuse(
    which(times[, 1] > times[, 2]), "the visit comes after follow-up ends",
    "Measure the visits' times on the outcome's clock, in its units."
  )
  origin <- times[first_rows(layout), 1][layout$patient]
  if (any(origin != 0)) {
    inform_pats("origin", locate(where, "time is counted from each patient's first visit, which is not always at 0."))
  }
  times <- matrix(tie_times(c(times[, 1], times[last, 2][layout$patient]) - origin, c(0, censoring$horizon)), ncol = 2)
  study$decisions[[1]]$start <- times[, 1]
  replace(study, c("outcome", "event"), list(times[, 2], study$event[last][layout$patient]))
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
  } else if (!is.null(censoring)) {
    check_survival_outcome(replace(study, "decisions", list(list(list()))), censoring)
  }
  if (length(in_follow_up) > 0) {
    decision$eligible <- in_follow_up & decision$eligible %||% TRUE
    decision$at_risk <- if (inherits(layout, "pats_shared")) {
      in_follow_up
    } else {
      decision$eligible | (layout$first & !is.null(censoring$horizon))
    }
    study$layout$by_row$in_follow_up <- in_follow_up
  }
  replace(study, "decisions", list(list(decision)))
}

report_returned <- function(study, rows) {
  if (length(rows) > 0) {
    inform_pats(
      "returned",
      locate(
        at(NULL, "censoring"), "a visit has no treatment, yet a later one or the outcome is recorded, for ",
        name_visits(study$layout, rows, FALSE), ". They count as gone from that visit on."
      ),
      "If they had no decision there, say so with `eligible`."
    )
  }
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
      "censoring", locate(at(NULL, "start"), "with `visits` it is one column, which `Surv(start, stop, event)` has."),
      "Give `start = ~ day` with `Surv(time, event)`, and otherwise leave it out."
    )
  }
  entry <- eval_column_argument(rlang::new_quosure(start, globalenv()), data, "start")
  entry$value <- in_outcome_units(entry$value, start_units(censoring, outcome, label), NULL)
  structure(list(read_numbers(entry, "start", rows)), columns = entry$columns)
}
