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

# One model of censoring serves all the visits, on the time since the patient's first.
#' @export
layout_intervals.pats_shared <- function(study, censoring, codings) {
  layout <- study$layout
  terms <- study$decisions[[1]]$censoring
  at_risk <- layout$by_row$in_follow_up
  study$columns <- carried_forward(study, terms)
  rows <- follow_up_rows(layout, study$observed, if (!is.null(censoring$horizon)) study$outcome, censoring$horizon)
  interval <- if (is.null(censoring$horizon)) {
    new_interval(study, 1, "logistic", terms, at_risk, rows$uncensored, codings)
  } else {
    counting_interval(study, 1, censoring, terms, rows, 0, at_risk, codings)
  }
  check_rows_reach(study, interval, censoring)
  if (any(undecided_rows(layout))) {
    interval[c("decides", "latest")] <- list(layout$by_row$decides, latest_row(layout, layout$by_row$decides))
  }
  list(c(interval, decided = 1, visit = 1))
}

# A row with no decision belongs to the stage of the patient's latest one, or to the first stage if they have had none.
# If there are no such rows but first ones, the study is simply a wide one.
#' @export
layout_intervals.pats_staged <- function(study, censoring, codings) {
  layout <- study$layout
  if (!any(undecided_rows(layout) & !layout$first)) {
    return(NextMethod())
  }
  study[c("columns", "rows")] <- list(carried_forward(study, layout$formulas$censoring), long_rows(study))
  time <- if (!is.null(censoring$horizon)) study$outcome[layout$patient]
  rows <- follow_up_rows(layout, study$observed[layout$patient], time, censoring$horizon)
  latest <- latest_row(layout, layout$by_row$decides)
  stage <- running_count(layout)[latest]
  unlist(recursive = FALSE, lapply(seq_along(study$decisions), function(j) {
    at_risk <- layout$by_row$in_follow_up & stage == j
    if (is.null(censoring$horizon)) {
      stage_dropout_intervals(study, j, rows$uncensored, at_risk, codings)
    } else if (any(at_risk)) {
      list(stage_survival_interval(study, j, censoring, rows, rows$start[latest], at_risk, codings))
    }
  }))
}

# For each row: whether the patient `continues` to another visit, and is `uncensored` through this one. With survival
# times, also the row's `start` and `stop`. `observed` and `time` are the patient's, on each of their rows.
follow_up_rows <- function(layout, observed, time, horizon) {
  next_row <- unsorted(c(layout$order[-1], NA), layout$order)
  continues <- (!layout$first[next_row] & layout$by_row$in_follow_up[next_row]) %in% TRUE
  start <- layout$by_row$start
  list(
    continues = continues, uncensored = continues | observed, start = start,
    stop = if (!is.null(time)) ifelse(continues, start[next_row], pmin(time, horizon))
  )
}

# A timed_interval() of counting-process `rows`, timed from `origin`. Each row joins the risk set at its `entry`.
#
# As in `Surv(start, stop, censored)`, a patient whose visit is tied with a censoring is still at risk in their earlier
# row. So the visits are moved slightly later, while a tied event still comes first.
counting_interval <- function(study, j, censoring, terms, rows, origin, at_risk, codings) {
  times <- matrix(tie_times(ifelse(rep(at_risk, 2), c(rows$start, rows$stop) - origin, 0), 0), ncol = 2)
  entry <- times[, 1] * (1 + 1e-9)
  time <- pmax(times[, 2] * (1 + 1e-9 * rows$continues), entry)
  interval <- timed_interval(study, j, censoring, terms, time, rows$uncensored, codings, at_risk)
  interval$entry <- entry
  if (j == length(study$decisions) && has_lasting_predictors(interval, study$layout)) {
    interval$start <- origin + 0 * entry
  }
  interval
}

# Whether no predictor of censoring ever changes back, as progression does not. Only then can a patient's last values
# be taken to hold until the horizon, for the check of positivity.
has_lasting_predictors <- function(interval, layout) {
  pairs <- successive_rows(interval, layout)
  is_monotone <- function(x) all(x[pairs$later] >= x[pairs$earlier]) || all(x[pairs$later] <= x[pairs$earlier])
  from <- interval$stratum[pairs$earlier]
  to <- interval$stratum[pairs$later]
  moves <- from != to
  all(vapply(interval$design, is_monotone, logical(1))) && !any(from[moves] %in% to[moves])
}

# The pairs of a patient's successive rows in an interval.
successive_rows <- function(interval, layout) {
  rows <- layout$order[interval$at_risk[layout$order] == 1]
  later <- which(duplicated(layout$patient[rows]))
  list(earlier = rows[later - 1], later = rows[later])
}

# Follow-up that ends with a censoring is refused, as in a wide study, only if a patient keeps to one stratum and there
# is one stage. Otherwise the longest time in a stratum can be a censored one by accident.
check_rows_reach <- function(study, interval, censoring) {
  if (length(interval$strata) > 1) {
    where <- locate(at_censoring(study, interval$stage), "the `horizon` of ", show_count(censoring$horizon), " is ")
    stratum <- replace(interval$stratum, interval$at_risk == 0, NA)
    pairs <- successive_rows(interval, study$layout)
    steady <- all(stratum[pairs$earlier] == stratum[pairs$later])
    report <- if (length(study$decisions) == 1 && steady) stop_pats else warn_pats
    check_reach(interval$time, interval$uncensored == 1, stratum, interval$strata, where, report)
  }
}

# One model for the rows of stage `j`, timed from its start.
stage_survival_interval <- function(study, j, censoring, rows, origin, at_risk, codings) {
  decision <- study$decisions[[j]]
  make <- function(terms) {
    counting_interval(study, j, censoring, terms_among(study, terms, at_risk), rows, origin, at_risk, codings)
  }
  interval <- with_enough_losses(make, decision$censoring, decision$fallback)
  check_rows_reach(study, interval, censoring)
  interval$decides <- study$layout$by_row$decides
  c(with_patients(interval, study$layout), decided = j, visit = 1)
}

# The rows with the decision have one logistic model, as in a wide study. The later visits have their own, but
# share one with their neighbours until ten patients leave for each term. They then still differ in their intercepts.
stage_dropout_intervals <- function(study, j, uncensored, at_risk, codings) {
  layout <- study$layout
  decision <- study$decisions[[j]]
  position <- running_count(layout)
  logistic <- function(rows, whom, intercepts = list()) {
    check_someone_remains(!layout$patient[rows] %in% layout$patient[rows & !uncensored], whom, j)
    make <- function(terms) {
      new_interval(study, j, "logistic", terms_among(study, terms, rows), rows, uncensored, codings)
    }
    interval <- with_enough_losses(make, decision$censoring, decision$fallback)
    replace(interval, "design", list(c(interval$design, lapply(intercepts, as.double))))
  }
  intervals <- list()
  if (any(at_risk & layout$by_row$decides)) {
    interval <- logistic(at_risk & layout$by_row$decides, "who had a decision there")
    # A patient with no such visit takes the values of a row that is not at risk.
    index <- stage_index(study, j)
    interval <- interval_on_rows(interval, replace(index, is.na(index), which(interval$at_risk == 0)[1]))
    intervals <- list(c(interval, decided = j, visit = 1))
  }
  later <- at_risk & !layout$by_row$decides
  if (all(uncensored[later])) {
    return(intervals)
  }
  # A visit at which nobody leaves, though five would be expected to, needs no model. That is typically a last visit,
  # which only records the outcome.
  expected <- tabulate(position[later], max(position)) * mean(!uncensored[later])
  later <- later & (position %in% position[later & !uncensored] | expected[position] < 5)
  model <- visit_groups(position, later, uncensored, 10 * max(1, length(attr(decision$censoring, "term.labels"))))
  c(intervals, lapply(sort(unique(model[later])), function(k) {
    group <- visit_groups(position, model %in% k, uncensored, 10)
    others <- sort(unique(group))[-1]
    intercepts <- stats::setNames(lapply(others, function(k) group %in% k), sprintf("(Visits from %d)", others))
    interval <- logistic(model %in% k, "who had a visit with no decision", intercepts)
    interval$position <- position
    c(with_patients(interval, layout), decided = j, visit = 1 + k, borrowed = TRUE)
  }))
}

# Groups the rows `at_risk` by their `position` among a patient's visits. Neighbouring visits are joined until at
# `least` so many patients leave, and as many remain. A group is numbered by its first visit.
visit_groups <- function(position, at_risk, uncensored, least) {
  counts <- rowsum(cbind(!uncensored, uncensored)[at_risk, , drop = FALSE] + 0, position[at_risk])
  visits <- as.integer(rownames(counts))
  enough <- function(rows) all(colSums(counts[rows, , drop = FALSE]) >= least)
  group <- rep(visits[1], length(visits))
  for (k in seq_along(visits)[-1]) {
    opens <- enough(seq_along(visits) < k & group == group[k - 1]) && enough(k:length(visits))
    group[k] <- if (opens) visits[k] else group[k - 1]
  }
  replace(group[match(position, visits)], !at_risk, NA)
}

# The terms without the variables that are constant in these rows.
terms_among <- function(study, terms, rows) {
  columns <- lapply(study$columns, take_rows, rows)
  varying_terms(terms, columns, constant_columns(columns, study$decisions[[1]]))
}

# Keeps the long rows that are at risk, in order, and gives each its `patient`, counted from 0.
with_patients <- function(interval, layout) {
  interval$patient <- layout$patient - 1
  interval_on_rows(interval, layout$order[interval$at_risk[layout$order] == 1])
}
