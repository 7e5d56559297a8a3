# What each layout (object-layout.R) must provide on the higher floors. A default method serves wide data.

## Reading: read-layout.R, read-study.R and read-long.R

# The study. `arguments` holds the quosures of the arguments that name columns, and `stages` is from stage_formulas().
read_patients <- function(layout, arguments, stages, censoring, data, na_action) UseMethod("read_patients")

# Gives each row of a long study its outcome, and marks the rows that are in follow-up.
read_visit_outcomes <- function(study, censoring) UseMethod("read_visit_outcomes", study$layout)

# Turns a study of long rows into one of the layout's stages.
arrange_visits <- function(study, censoring) UseMethod("arrange_visits", study$layout)

# When each stage began, by row.
read_starts <- function(layout, censoring, data, called, rows, outcome, label) UseMethod("read_starts")

# What must be dropped along with the rows that are `missing` the variables `names`: the `rows`, their `summary` in
# words, and any `hint`.
rows_to_drop <- function(study, missing, names) UseMethod("rows_to_drop", study$layout)

# The names of the treatments that a patient who drops out can lack.
later_treatments <- function(study) UseMethod("later_treatments", study$layout)

# The text of a `start` argument that would suit the data, for advice; NULL if none is needed.
start_advice <- function(study) UseMethod("start_advice", study$layout)

# A formula that is given after the fit, read as the fit's own were.
later_formula <- function(fit, formula) UseMethod("later_formula", fit$layout)

# The `formula` of a user's rule, and the `columns` that it can read.
read_rule_formula <- function(fit, formula, columns, where) UseMethod("read_rule_formula", fit$layout)

# The variables that are not yet known when stage `j`'s treatment is chosen.
later_variables <- function(fit, j) UseMethod("later_variables", fit$layout)

# The fit's outcome, treatments and covariates, as a data frame with a row for each of long_rows().
fitted_data <- function(fit) UseMethod("fitted_data", fit$layout)

# Picks rows of `data` that make a valid study of another size.
resized_rows <- function(fit, data) UseMethod("resized_rows", fit$layout)

## Building: build-layout.R

# The study's outcome and follow-up intervals, as in follow_up_outcome() and follow_up_intervals().
layout_outcome <- function(study, censoring) UseMethod("layout_outcome", study$layout)

layout_intervals <- function(study, censoring, codings) UseMethod("layout_intervals", study$layout)

# What follows the treatment's name in the coefficients of stage `j`; NULL for nothing.
coefficient_suffix <- function(study, j) UseMethod("coefficient_suffix", study$layout)

# How to leave out a stage that has no patient.
skip_advice <- function(study) UseMethod("skip_advice", study$layout)

# What the core needs to know of the layout, and what a fit keeps of it.
layout_input <- function(study) UseMethod("layout_input", study$layout)

fitted_layout <- function(study) UseMethod("fitted_layout", study$layout)

## Inference: infer-layout.R, infer-layout-values.R and infer-layout-drift.R

# The jackknife's `replicates`, allowing for any effect of the rule on its own estimates.
with_feedback <- function(fit, replicates) UseMethod("with_feedback", fit$layout)

# The solved fit, with the results of any tests that its layout always calls for.
with_layout_tests <- function(fit) UseMethod("with_layout_tests", fit$layout)

# As policy_scores(), for a fit that the core solves.
layout_scores <- function(fit, fold, policies, treatments) UseMethod("layout_scores", fit$layout)

# What is added to the standard error of a rule's value; see instability().
value_noise <- function(fit, gap, fragility) UseMethod("value_noise", fit$layout)

# The effective number of patients who follow a typical strategy or, where `observed` is TRUE, the care observed.
strategy_size <- function(fit, observed) UseMethod("strategy_size", fit$layout)

# The result of pats_check_blip().
test_blip <- function(fit) UseMethod("test_blip", fit$layout)

## Diagnostics and tables: the warn-layout files and show-layout.R

# Runs `code`, adding any advice on the layout to its errors and warnings.
with_layout_advice <- function(study, code) UseMethod("with_layout_advice", study$layout)

report_layout <- function(fit, study) UseMethod("report_layout", fit$layout)

# Warns of the `strategies` that few patients support. `errors` are the standard errors of their values.
report_support <- function(fit, strategies, errors) UseMethod("report_support", fit$layout)

# The result of a method that was given no `stage`. It calls `each(fit, newdata, j, rows)` for each stage that is
# needed, where `rows` are that stage's in `newdata`, or among the fit's own.
without_stage <- function(fit, newdata, each) UseMethod("without_stage", fit$layout)

# The columns of augment(), for one `stage` or, if that is NULL, for each row's own.
augmented_columns <- function(fit, newdata, stage) UseMethod("augmented_columns", fit$layout)

# Phrases for printing: the `title` of each stage, the rows `dropped`, any line about the `visits`, and any
# `caution` to follow the rule. It may have its own words for the outcomes `lost`, and a note for a `value`.
layout_phrases <- function(fit) UseMethod("layout_phrases", fit$layout)
