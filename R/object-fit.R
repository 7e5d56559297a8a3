# A fit: what every estimator returns. It is plain data, of class `pats`. ?pats lists the components that users may
# rely on; the others may change with `format_version` (object-saved.R).

# A change to what a fit stores needs a new number, a step in migrate_fit() and a saved
# fit under tests/testthat/fixtures.
format_version <- 4L

# The fields that building sets:
#
# format_version    the number of this format
# method            the estimator's name, such as "ce_dwols" or "crossfit"
# engine            what solves the fit (object-engine.R)
# options           those of read_options() that matter after building
# stages            a list of new_stage()
# censoring         from new_follow_up(); NULL if every outcome is observed
# layout            how the data's rows make up patients and stages (object-layout.R)
# input             the numbers that the core reads (object-input.R)
# columns           the variables that the formulas use, on the rows that the fit uses
# rows, data_rows   each of the fit's rows' number in the data, and how many rows the data had
# na.action         the rows dropped for missing values, as na.omit() marks them
# padding           the same for every dropped row, if results are to be padded with NA
# outcome_columns   the data's columns that the outcome came from
# outcome_label     the outcome in words; `effect_label` and `outcome_notes` add to it for a survival time
# survival          for a fit to a horizon: each patient's `time` of the event, its `unit` and its `cause`
#
# The fields that solving sets:
#
# coefficients          of the partial blips, stage by stage
# sandwich              their sandwich covariance
# variance              the `type`, `covariance` and `df` that intervals use
# fixed                 the positions of the coefficients that are zero whatever the data
# pseudo_outcome_check  how the consistent pseudo-outcome differs, if the published one was used
#
# The fields that are set later:
#
# call, arguments, reader  what update() and later data need (read-call.R)
# inference                the result of a bootstrap
# repeats                  in a large fit, as the user holds it: the columns that are stored once (object-compact.R)
# defaults                 in a migrated fit: what the options that its call does not name meant then
new_fit <- function(study, options, stages, censoring, layout, outcome, input) {
  if (length(stages) != length(input$stages) || length(study$rows) != length(input$outcome)) {
    stop_internal("a fit whose input does not match its study")
  }
  fit <- list(
    format_version = format_version, method = options$method, engine = options$engine,
    options = options[c("reduction", "solver", "balance", "pseudo_outcome", "density", "bandwidth", "maximize")],
    stages = stages, censoring = censoring, layout = layout, input = input, columns = study$columns,
    rows = study$rows, data_rows = study$data_rows, na.action = study$omitted, padding = study$padding,
    outcome_columns = study$outcome_columns, outcome_label = outcome$label, effect_label = outcome$effect,
    outcome_notes = outcome$notes, survival = outcome$survival,
    coefficients = NULL, sandwich = NULL, variance = NULL, fixed = NULL, pseudo_outcome_check = NULL, inference = NULL
  )
  as_pats(fit)
}

as_pats <- function(fit) {
  `class<-`(fit, "pats")
}

method_labels <- c(
  ce_dwols = "CE dWOLS", ce_gest = "CE G-estimation",
  integrate_dwols = "integrate dWOLS", integrate_gest = "integrate G-estimation",
  iptw_dwols = "IPTW dWOLS", iptw_gest = "IPTW G-estimation",
  ats_dwols = "dWOLS", ats_gest = "G-estimation",
  aipw_dwols = "augmented dWOLS", aipw_gest = "augmented G-estimation"
)

check_stage <- function(fit, stage) {
  check_whole(stage, "stage", 1, length(fit$stages))
}

# NULL stands for every stage.
check_stages <- function(fit, stage) {
  if (is.null(stage)) seq_along(fit$stages) else check_stage(fit, stage)
}

# The positions of some stages' coefficients in coef(fit).
stage_positions <- function(fit, stages) {
  counts <- vapply(fit$stages, function(stage) length(stage$coefficients), integer(1))
  which(rep(seq_along(counts), counts) %in% stages)
}

# The rows that the core has: patients, or in a shared fit visits.
row_count <- function(fit) {
  length(fit$rows)
}

# What a bootstrap resamples: clusters if there are any, and otherwise patients.
unit_count <- function(fit) {
  if (is.null(cluster_index(fit))) row_count(fit) else as.integer(max(cluster_index(fit)) + 1)
}

case_weights <- function(fit) {
  given_weights(fit) %||% rep(1, row_count(fit))
}

# 1 if a larger outcome is better, and otherwise -1.
goal_sign <- function(fit) {
  if (fit$options$maximize) 1 else -1
}

# The coded treatments of the patients who have a decision at a stage.
stage_received <- function(fit, j) {
  at_stage(received_codes(fit, j), fit$stages[[j]])
}

# The data that a stage's formulas were fitted on.
stage_data <- function(fit, j) {
  lapply(fit$columns, column_at_stage, fit, j)
}

show_units <- function(fit, count = unit_count(fit)) {
  show_count(count, if (is_clustered(fit)) "cluster" else "patient")
}
