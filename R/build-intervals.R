# A spell is the time that some patients spend in a stage, or between two of its visits.
# It has a model of their staying observed, with the formula of the stage where they last `decided`.

# At a tie, an event comes before censoring. But a time at which a fifth of those at risk pass on to their next
# stage is a scheduled visit, which the censored missed. Those who `continue` then outlast them.
order_scheduled_ties <- function(time, continue, at_risk) {
  times <- unique(time[at_risk & !continue & time > 0])
  passing <- tabulate(match(time[at_risk & continue], times), length(times))
  times <- times[passing >= 10]
  remaining <- vapply(times, function(own) sum(time[at_risk] >= own), numeric(1))
  scheduled <- times[passing[passing >= 10] >= remaining / 5]
  time * (1 + 1e-9 * (continue & time %in% scheduled))
}

# A model of the `at_risk`s' staying through stage `j`. `codings` holds the treatments' levels.
new_interval <- function(study, j, model, terms, at_risk, uncensored, codings) {
  design <- if (!is.null(terms)) at_risk_design(study, j, terms, at_risk, codings)
  list(stage = j, model = model, at_risk = at_risk + 0, uncensored = (uncensored | !at_risk) + 0, design = design %||% list())
}

at_risk_design <- function(study, j, terms, at_risk, codings) {
  among <- if (!all(at_risk)) at_risk
  data <- lapply(study$columns, take_rows, among)
  pad_columns(new_design(terms, data, take_rows(study$rows, among), at_censoring(study, j), codings)$columns, among)
}

# The same for a model of the `time` to censoring.
timed_interval <- function(study, j, censoring, terms, time, uncensored, codings, at_risk = rep(TRUE, length(time))) {
  model <- censoring$model
  if (!model %in% c("cox", "km")) {
    # A spell of no length has no logarithm. Those lost in it still need an augmented outcome.
    brief <- at_risk & time <= 0
    time[brief] <- min(time[at_risk & !brief], 1) / 2
    at_risk <- at_risk & (!brief | (!uncensored & is_augmented(censoring)))
    return(c(new_interval(study, j, model, terms, at_risk, uncensored, codings), list(time = log(replace(time, !at_risk, 1)))))
  }
  split <- split_strata(terms, model, at_censoring(study, j))
  data <- lapply(study$columns, take_rows, at_risk)
  strata <- lapply(split$strata, evaluate_variable, data, environment(terms), sum(at_risk), at_censoring(study, j))
  names(strata) <- vapply(split$strata, variable_name, character(1))
  check_strata(strata, study$rows[at_risk], at_censoring(study, j))
  interval <- new_interval(study, j, model, split$terms, at_risk, uncensored, codings)
  interval$time <- replace(time, !at_risk, 0)
  interval$stratum <- pad(group_numbers(strata, sum(at_risk)), at_risk)
  interval$strata <- describe_profiles(lapply(strata, `[`, !duplicated(interval$stratum[at_risk])), max(interval$stratum))
  interval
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

# `make(terms)` gives a spell. Default terms give way to the treatment alone if few are lost.
with_enough_losses <- function(make, terms, fallback) {
  interval <- make(terms)
  if (is.null(fallback)) {
    return(interval)
  }
  few <- sum(interval$at_risk > interval$uncensored) < 10 * (length(interval$design) - 1)
  only <- few || length(fallback) == length(attr(terms, "term.labels"))
  c(if (few) make(terms_from_labels(fallback, 1, environment(terms))) else interval, default = only)
}
