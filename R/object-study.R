# A study: everything that a fit reads from the data, on the rows that it uses. It lives only while a fit is made.

# By row:
#
# outcome          as numbers; for a survival time, the time
# event            for a survival time: 0 if censored, and otherwise the event's place among the `states`
# weights, cluster as the user gave them
# held             whether the row is held out of a tree's search; until that is drawn, `holdout_share` is the share
# rows             its number in the data, which had `data_rows` rows
# reached          with drop-out: the stages that the patient was present for, and one more if they have an outcome
# observed         while building: 1 if the outcome was observed
#
# And for the whole study:
#
# decisions        a list of new_decision(), and in `stage_names` the names that each goes by
# layout           from new_layout()
# columns          the variables that the formulas use
# used             the other columns of the data that were read
# subset           the rows that `subset` picks
# omitted, padding the rows that were dropped; see drop_rows()
# outcome_label, outcome_columns, outcome_reading  its name, the columns it came from, and its levels or units
new_study <- function(outcome, given, weights, cluster, holdout, decisions, stage_names, layout) {
  rows <- length(outcome$value)
  list(
    outcome = outcome$value, event = outcome$event, states = outcome$states, weights = weights, cluster = cluster,
    held = holdout$held, holdout_share = holdout$share, rows = seq_len(rows), data_rows = rows, reached = NULL,
    observed = NULL, decisions = decisions, stage_names = stage_names, layout = layout, columns = list(), used = NULL,
    subset = NULL, omitted = NULL, padding = NULL,
    outcome_label = given$label, outcome_columns = given$columns, outcome_reading = outcome$reading
  )
}

# A decision point: what was read for one stage. Building makes a new_stage() of it.
#
# treatment   from read_treatment(): its `name`, `label`, `columns`, `value` by row, and any arguments of `dose`
# terms       the terms of each model, named by its argument
# tree        the settings of rule_tree(), if the rule is one
# censoring   the terms of its model of censoring; `interim` has those of any later visits before the next decision
# fallback    if those terms are the default: the label of the treatment, which they fall back on if few are lost
# constant    in a staged layout: the columns that it left out, since they do not vary here
#
# By row, with NULL for everyone or for none:
#
# eligible    whether the patient has this decision
# propensity  their known propensity scores
# start       when the stage began for them
# at_risk     whether they are at risk in its model of censoring
# undecided   whether they reached the stage without having its decision
# attended    with drop-out: how many of its visits they came to
# visited     in a staged layout: whether they had this visit
new_decision <- function(treatment, terms, eligible, propensity, start, tree) {
  list(treatment = treatment, terms = terms, eligible = eligible, propensity = propensity, start = start, tree = tree)
}

keep_rows <- function(study, rows) {
  if (is.null(rows)) {
    return(study)
  }
  by_patient <- c("outcome", "event", "weights", "cluster", "rows", "reached", "held")
  study[by_patient] <- lapply(study[by_patient], take_rows, rows)
  study$columns <- lapply(study$columns, take_rows, rows)
  study$decisions <- lapply(study$decisions, decision_on_rows, rows)
  study$layout <- layout_on_rows(study$layout, rows)
  study
}

decision_on_rows <- function(decision, rows) {
  decision$treatment$value <- decision$treatment$value[rows]
  own <- c("eligible", "propensity", "start", "at_risk", "undecided", "attended")
  replace(decision, own, lapply(decision[own], take_rows, rows))
}

treatment_names <- function(study) {
  vapply(study$decisions, function(decision) decision$treatment$name, character(1))
}

# Calls `visit(terms, stage, where, patients)` on every formula. The patients are those who need it, or NULL for all.
for_each_formula <- function(study, visit, when = TRUE) {
  for (j in seq_along(study$decisions)[when]) {
    decision <- study$decisions[[j]]
    Map(function(terms, name) visit(terms, j, at(j, name), decision$eligible), decision$terms, names(decision$terms))
    if (!is.null(decision$censoring)) {
      visit(decision$censoring, j, at_censoring(study, j), decision$at_risk)
    }
    for (k in seq_along(decision$interim)) {
      visit(decision$interim[[k]], j, at_censoring(study, j), decision$attended > k)
    }
  }
}
