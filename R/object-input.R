# The core's input: the numbers that a fit keeps so that it can be solved again. Only this file, and those that build
# or call the core, know how they are stored. The rest of the package reads them through the functions below.
#
# A *design* is a named list of numeric columns. Each has a value for every row of the fit, and is zero in the rows
# that have no decision at its stage.

# outcome     a number for each row; a placeholder where it was not observed
# centre      a number that the core takes off the outcome, or NULL
# weights     the case weights, or NULL
# included    1 for the rows that the estimates use, which are those held out of a tree's search; NULL for all
# cluster     each row's resampling unit, counted from 0; NULL if every row is its own
# visits      for a rule that visits share: the rows' `order`, and which are a patient's `first`
# stages      for each stage, from new_stage_input()
# censoring   the follow-up's `type` and `model`, whether each outcome was observed, and the follow-up intervals
# solver, balance, pseudo_outcome, maximize, merge  the options that the core needs
new_input <- function(outcome, weights, held, cluster, visits, stages, censoring, options) {
  list(
    outcome = as.double(outcome), weights = weights, included = if (!is.null(held)) held + 0, cluster = cluster,
    visits = visits, stages = stages, censoring = censoring, solver = options$solver, balance = options$balance,
    pseudo_outcome = options$pseudo_outcome, maximize = options$maximize, merge = !isFALSE(getOption("pats.merge"))
  )
}

# kind, and the entries of treatment_input()
# labels            a name for each part of the blip
# eligible          1 for the rows that have a decision, or NULL for all
# received          the coded treatments
# known_propensity  a column for each arm but the reference, or NULL if there is a `treatment` design
# treatment, treatment_free, blip  the designs of those models
#
# Building may then add:
#
# tailor, reduction  the design of the partial blip, and how the full blip is reduced to it
# partial_treatment  the design of IPTW's second treatment model
# curvature          for a dose: the square's own `blip` and `tailor` designs
# rows               for a dose: the patients' rows in the data, for an error to name
# threshold          the least gain that justifies each arm but the reference
# tree, prescribed   what the search for a tree needs, and then the treatments that the tree gives
new_stage_input <- function(stage, described, labels, received, propensity, treatment, treatment_free, blip) {
  eligible <- stage$eligible
  c(described, list(
    kind = stage$kind, labels = labels, eligible = if (!is.null(eligible)) eligible + 0,
    received = pad(received, eligible),
    known_propensity = if (!is.null(propensity)) lapply(propensity, pad, eligible, 1 / length(stage$levels)),
    treatment = if (!is.null(treatment)) pad_columns(treatment, eligible),
    treatment_free = pad_columns(treatment_free, eligible), blip = pad_columns(blip, eligible)
  ))
}

# The designs of `blip` or `tailor` in a stage's input, one for each part.
part_designs <- function(input, name = if (is.null(input[["tailor"]])) "blip" else "tailor") {
  designs <- rep(list(input[[name]]), length(input$labels))
  designs[[length(designs)]] <- input$curvature[[name]] %||% input[[name]]
  designs
}

## By row

outcome_values <- function(fit) {
  fit$input$outcome
}

# The number that the core takes off the outcome.
outcome_offset <- function(fit) {
  fit$input$centre %||% 0
}

# 1 where the outcome was observed, and otherwise 0; NULL if the fit has no `censoring`.
outcome_observed <- function(fit) {
  fit$input$censoring$observed
}

# The case weights; NULL if there are none.
given_weights <- function(fit) {
  fit$input$weights
}

# Each row's cluster, or in a shared fit its patient, counted from 0; NULL if the rows are independent.
cluster_index <- function(fit) {
  fit$input$cluster
}

# 1 for the rows that were held out of a tree's search; NULL if none were.
held_out <- function(fit) {
  fit$input$included
}

## By stage

# The coded treatments of all the rows.
received_codes <- function(fit, j) {
  fit$input$stages[[j]]$received
}

# The design of a `model`, such as "treatment_free"; NULL if the stage has none.
model_columns <- function(fit, j, model) {
  fit$input$stages[[j]][[model]]
}

# The design that coef() refers to: that of `tailor`, or of `blip` if the rule is fully adaptive.
rule_columns <- function(fit, j) {
  reported_design(fit$input$stages[[j]])
}

reported_design <- function(input) {
  input[["tailor"]] %||% input$blip
}

# For each part of the blip, the design that coef() refers to, or that of the `model` "blip".
blip_designs <- function(fit, j, ...) {
  part_designs(fit$input$stages[[j]], ...)
}

part_labels <- function(fit, j) {
  fit$input$stages[[j]]$labels
}

# The least gain that justifies each arm but the reference; NULL if all are zero.
stage_thresholds <- function(fit, j) {
  fit$input$stages[[j]]$threshold
}

has_threshold <- function(fit) {
  any(lengths(lapply(fit$input$stages, `[[`, "threshold")) > 0)
}

# The same for those that were given; NULL if none were.
known_propensities <- function(fit, j) {
  known <- fit$input$stages[[j]]$known_propensity
  if (!is.null(known)) {
    known <- at_stage(as_matrix(known), fit$stages[[j]])
    cbind(1 - rowSums(known), known)
  }
}

# For each stage, whether its rule is a tree that the data choose.
has_tree <- function(fit) {
  vapply(fit$input$stages, is_tree_input, logical(1))
}

is_tree_input <- function(input) {
  !is.null(input[["tree"]]) && !is.null(input[["tailor"]])
}

has_unpruned_tree <- function(fit) {
  has_tree(fit) & vapply(fit$input$stages, function(input) is.null(input[["tree"]][["prune"]]), logical(1))
}

# Whether a stage's effects come from the augmented scores: those of an augmented fit, or of a tree's held-out patients.
uses_augmented_scores <- function(fit, j) {
  identical(fit$input$stages[[j]][["reduction"]]$type, "aipw")
}

# What the search for a stage's tree needs; see tree_input().
tree_search <- function(fit, j) {
  fit$input$stages[[j]][["tree"]]
}

## Follow-up

# The follow-up intervals in which someone is lost; see new_interval().
fitted_intervals <- function(fit) {
  fit$input$censoring$intervals
}

# The name of the model of censoring, such as "cox".
censoring_model <- function(fit) {
  fit$input$censoring$model
}

# What a worker in another process needs of a fit to resample it.
for_worker <- function(fit) {
  stages <- lapply(fit$stages, function(stage) new_stage(stage$kind, stage$name, stage$label, levels = stage$levels))
  list(input = fit$input, stages = stages)
}

is_folded <- function(policy) {
  is.list(policy) && identical(names(policy)[1], "folds")
}

loses_someone <- function(interval) {
  any(interval$at_risk > interval$uncensored)
}
