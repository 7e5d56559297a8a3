# A spell is the time that some patients spend in a stage, or between two of its visits.
# It has a model of their staying observed, with the formula of the stage where they last `decided`.

# At a tie, an event comes before censoring. But a time at which a fifth of those at risk pass on to their next
# stage is a scheduled visit, which the censored missed. Those who `continue` then outlast them.
past_scheduled <- function(time, continue, member) {
  times <- unique(time[member & !continue & time > 0])
  passing <- tabulate(match(time[member & continue], times), length(times))
  times <- times[passing >= 10]
  at_risk <- vapply(times, function(own) sum(time[member] >= own), numeric(1))
  scheduled <- times[passing[passing >= 10] >= at_risk / 5]
  time * (1 + 1e-9 * (continue & time %in% scheduled))
}

# A model of the `member`s' staying through stage `j`. `known` holds the treatments' levels.
new_spell <- function(study, j, model, terms, member, stayed, known) {
  design <- if (!is.null(terms)) member_design(study, j, terms, member, known)
  list(stage = j, model = model, member = member + 0, stayed = (stayed | !member) + 0, design = design %||% list())
}

member_design <- function(study, j, terms, member, known) {
  among <- if (!all(member)) member
  data <- lapply(study$columns, take_rows, among)
  pad_columns(new_design(terms, data, take_rows(study$rows, among), at_censoring(study, j), known)$columns, among)
}

# The same for a model of the `time` to censoring.
timed_spell <- function(study, j, censoring, terms, time, stayed, known, member = rep(TRUE, length(time))) {
  model <- censoring$model
  if (!model %in% c("cox", "km")) {
    # A spell of no length has no logarithm. Those lost in it still need an augmented outcome.
    brief <- member & time <= 0
    time[brief] <- min(time[member & !brief], 1) / 2
    member <- member & (!brief | (!stayed & is_augmented(censoring)))
    return(c(new_spell(study, j, model, terms, member, stayed, known), list(time = log(replace(time, !member, 1)))))
  }
  split <- split_strata(terms, model, at_censoring(study, j))
  data <- lapply(study$columns, take_rows, member)
  strata <- lapply(split$strata, evaluate_variable, data, environment(terms), sum(member), at_censoring(study, j))
  names(strata) <- vapply(split$strata, variable_name, character(1))
  check_strata(strata, study$rows[member], at_censoring(study, j))
  spell <- new_spell(study, j, model, split$terms, member, stayed, known)
  spell$time <- replace(time, !member, 0)
  spell$stratum <- pad(group_numbers(strata, sum(member)), member)
  spell$strata <- describe_profiles(lapply(strata, `[`, !duplicated(spell$stratum[member])), max(spell$stratum))
  spell
}

stratum_columns <- function(spell) {
  stats::setNames(lapply(seq_along(spell$strata)[-1], function(k) (spell$stratum == k) + 0), spell$strata[-1])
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
with_enough_losses <- function(make, terms, alone) {
  spell <- make(terms)
  if (is.null(alone)) {
    return(spell)
  }
  few <- sum(spell$member > spell$stayed) < 10 * (length(spell$design) - 1)
  only <- few || length(alone) == length(attr(terms, "term.labels"))
  c(if (few) make(terms_from_labels(alone, 1, environment(terms))) else spell, default = only)
}
