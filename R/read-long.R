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
  study <- read_visit_outcomes(study, censoring)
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
      "stages", locate(at(NULL, names(which(several))[1]), "with `visits`, one formula is used at every visit."),
      "Give one formula instead of a list, and use `previous(x)` for the value of `x` at the previous visit."
    )
  }
}

# Checks that the weights, cluster, hold-out and any patient-level outcome are constant within each patient, and copies
# a value that was recorded once to all of the patient's rows. With an outcome at each visit, each may have a weight.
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
  arguments <- c(cluster = "cluster", held = "holdout", weights = if (!inherits(layout, "pats_each")) "weights")
  study[names(arguments)] <- Map(spread, study[names(arguments)], arguments)
  if (is.null(layout$total) && !layout$counting) {
    remedy <- if (is.null(study$event)) {
      "If it is measured at each visit, give `by_visit()` a `total`: \"each\", \"sum\", \"mean\" or \"last\"."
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

#' @export
read_visit_outcomes.pats_long <- function(study, censoring) {
  mark_follow_up(long_outcome(study, censoring), censoring)
}

# Each visit keeps its own outcome. One that is missing is treated as a patient's is at a single stage.
#' @export
read_visit_outcomes.pats_each <- function(study, censoring) {
  if (!is.null(study$event)) {
    stop_pats("argument", "`total` does not work with a survival time.", "Leave it out of `by_visit()`.")
  }
  report_repeated_outcome(study)
  study <- prepare_follow_up(study, censoring)
  check_follow_up(study, censoring)
  study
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
  if (layout$total == "sum") {
    report_repeated_outcome(study)
  }
  study$layout$by_row$outcome <- if (layout$total != "last") study$outcome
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

# Warns if an outcome that is constant within patients is summed, which multiplies it by their number of visits, or is
# taken for each visit's own.
report_repeated_outcome <- function(study) {
  layout <- study$layout
  last_value <- study$outcome[last_rows(layout)][layout$patient]
  if (all(study$outcome == last_value, na.rm = TRUE) && sum(study$outcome[!layout$first] != 0, na.rm = TRUE) >= 20) {
    use <- if (layout$total == "sum") "it is summed." else "it is used as each visit's own outcome."
    warn_pats(
      "visits",
      locate(at(NULL, "outcome"), backticked(study$outcome_label), " never changes within a patient, yet ", use),
      "If it is the patient's outcome already, leave `total` out of `by_visit()`."
    )
  }
}
