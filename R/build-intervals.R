# Builds one follow-up interval: the time that some patients spend in a stage, or between two of its visits, with the
# model of their remaining uncensored through it.

# An interval of stage `j`, with the design of its censoring model. `at_risk` and `uncensored` have a value for every
# row, and rows that are not at risk count as uncensored. `codings` is from treatment_codings().
# Callers add `decided`, the stage whose censoring formula is used, and `visit`, which orders a stage's intervals.
#
# With visits an interval may also have these, by row:
#
# entry    when the row joins the risk set; never a logarithm
# patient  its patient, counted from 0, if the interval's rows are visits and the fit's are patients
# decides  whether it has a decision; and in a shared fit, the patient's `latest` row that has one
new_interval <- function(study, j, model, terms, at_risk, uncensored, codings) {
  design <- if (!is.null(terms)) at_risk_design(study, j, terms, at_risk, codings)
  list(
    stage = j, model = model, at_risk = at_risk + 0, uncensored = (uncensored | !at_risk) + 0,
    design = design %||% list()
  )
}

# A new_interval() whose model is of the `time` to censoring. Cox and Kaplan-Meier models also get their strata, and the
# other models get the log of the time.
timed_interval <- function(study, j, censoring, terms, time, uncensored, codings, at_risk = rep(TRUE, length(time))) {
  model <- censoring$model
  if (!model %in% c("cox", "km")) {
    # A time of zero has no logarithm, so those patients are left out. If the outcome is augmented, the censored among
    # them still need one, so they stay at risk with a short positive time.
    zero_time <- at_risk & time <= 0
    time[zero_time] <- min(time[at_risk & !zero_time], 1) / 2
    at_risk <- at_risk & (!zero_time | (!uncensored & is_augmented(censoring)))
    interval <- new_interval(study, j, model, terms, at_risk, uncensored, codings)
    return(c(interval, list(time = log(replace(time, !at_risk, 1)))))
  }
  split <- split_strata(terms, model, at_censoring(study, j))
  data <- lapply(study$columns, take_rows, at_risk)
  strata <- lapply(split$strata, evaluate_variable, data, environment(terms), sum(at_risk), at_censoring(study, j))
  names(strata) <- vapply(split$strata, variable_name, character(1))
  check_strata(strata, study$rows[at_risk], at_censoring(study, j))
  interval <- new_interval(study, j, model, split$terms, at_risk, uncensored, codings)
  interval$time <- replace(time, !at_risk, 0)
  interval$stratum <- pad(group_numbers(strata, sum(at_risk)), at_risk)
  interval$strata <- describe_profiles(
    lapply(strata, `[`, !duplicated(interval$stratum[at_risk])), max(interval$stratum)
  )
  interval
}

interval_on_rows <- function(interval, rows) {
  by_row <- c("at_risk", "uncensored", "time", "stratum", "start", "entry", "patient", "decides", "position")
  by_row <- intersect(by_row, names(interval))
  interval[by_row] <- lapply(interval[by_row], `[`, rows)
  replace(interval, "design", list(lapply(interval$design, `[`, rows)))
}

at_risk_design <- function(study, j, terms, at_risk, codings) {
  among <- if (!all(at_risk)) at_risk
  data <- lapply(study$columns, take_rows, among)
  pad_columns(new_design(terms, data, take_rows(study$rows, among), at_censoring(study, j), codings)$columns, among)
}

stratum_columns <- function(interval) {
  stats::setNames(lapply(seq_along(interval$strata)[-1], function(k) (interval$stratum == k) + 0), interval$strata[-1])
}

# The variables of the `strata`, and the other `terms`. A Kaplan-Meier model has only the former.
split_strata <- function(terms, model, where) {
  is_strata <- function(x) rlang::is_call(x, "strata")
  strata <- Filter(function(x) model == "km" || is_strata(x), term_variables(terms))
  strata <- unlist(lapply(strata, function(x) if (is_strata(x)) strata_variables(x) else list(x)), use.names = FALSE)
  labels <- Filter(function(label) !is_strata(str2lang(label)), attr(terms, "term.labels"))
  if (model == "cox" && any(vapply(labels, function(label) "strata" %in% called_in(str2lang(label)), logical(1)))) {
    stop_pats("formula", locate(where, "`strata()` is part of another term."), "Add it as a term of its own.")
  }
  list(strata = as.list(strata), terms = if (model == "cox") terms_from_labels(labels, 1, environment(terms)))
}

# The arguments of a call to strata(), less its options.
strata_variables <- function(call) {
  parts <- operands(call)
  variables <- parts[!rlang::names2(parts) %in% c("na.group", "shortlabel", "sep")]
  if (isTRUE(parts[["na.group"]])) lapply(variables, function(x) bquote(addNA(.(x), TRUE))) else variables
}

check_strata <- function(strata, rows, where) {
  for (name in names(strata)) {
    check_finite(strata[[name]], name, where, rows)
    if (is.matrix(strata[[name]]) || (is_continuous(strata[[name]]) && any(strata[[name]] != round(strata[[name]])))) {
      stop_pats(
        "censoring", locate(where, backticked(name), " is continuous, and each of its values would be a stratum."),
        "Cut it into a few groups, or make it an ordinary term of `model = \"cox\"`."
      )
    }
    check_not_identifier(strata[[name]], name, where)
  }
}

# The interval that `make(terms)` builds. If `terms` are the default ones, `fallback` is the treatment's term, which
# replaces them when fewer than ten patients are censored for each column of the design but the intercept. The
# interval's `default` then says whether the model has the treatment alone.
with_enough_losses <- function(make, terms, fallback) {
  interval <- make(terms)
  if (is.null(fallback)) {
    return(interval)
  }
  few_censored <- sum(interval$at_risk > interval$uncensored) < 10 * (length(interval$design) - 1)
  treatment_only <- few_censored || length(fallback) == length(attr(terms, "term.labels"))
  c(if (few_censored) make(terms_from_labels(fallback, 1, environment(terms))) else interval, default = treatment_only)
}

# At a tied time, events normally come before censorings. But if at least ten patients, and a fifth of those at risk,
# start their next stage at one time, that is taken for a scheduled visit which the censored patients missed. The times
# of those whose follow-up `continues` are then increased slightly, so that they are still at risk of censoring.
order_scheduled_ties <- function(time, continues, at_risk) {
  times <- unique(time[at_risk & !continues & time > 0])
  n_continuing <- tabulate(match(time[at_risk & continues], times), length(times))
  times <- times[n_continuing >= 10]
  n_at_risk <- vapply(times, function(tied_time) sum(time[at_risk] >= tied_time), numeric(1))
  scheduled <- times[n_continuing[n_continuing >= 10] >= n_at_risk / 5]
  time * (1 + 1e-9 * (continues & time %in% scheduled))
}
