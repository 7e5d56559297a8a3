# What solves a fit. Its `engine` has one of these S3 classes:
#
# * `pats_core`: the models are formulas, and the Rust core solves them.
# * `pats_crossfit`: the propensity scores and mean outcomes come from learners, trained on the other folds.

core_engine <- function() {
  `class<-`(list(), "pats_core")
}

# learners            the `treatment` and the `outcome` learner
# folds, repeats      how many folds, and how many random splits into them
# bound               the least propensity score that is allowed
# seed                as the user gave it; once solved, the one that was used
# adjust              whether the variance is corrected for few effective clusters
# execution           from read_parallel()
# splits              once solved: for each split, every patient's fold
# description         once solved: the learners and the folds in words
crossfit_engine <- function(learners, folds, repeats, bound, seed, adjust, execution) {
  engine <- list(
    learners = learners, folds = folds, repeats = repeats, bound = bound, seed = seed, adjust = adjust,
    execution = execution, splits = NULL, description = NULL
  )
  `class<-`(engine, "pats_crossfit")
}

# Whether the fit can be solved again on other case weights, as a bootstrap needs.
can_refit <- function(fit) {
  inherits(fit$engine, "pats_core")
}

## Reading: read-options.R

# The study, with the `treatment_free` and `blip` terms that building needs.
complete_models <- function(study, options) UseMethod("complete_models", options$engine)

## Inference: infer-engine-core.R and infer-engine-crossfit.R

# The fit with its estimates and, unless `variance` is NULL, that kind of variance.
solve_fit <- function(fit, variance) UseMethod("solve_fit", fit$engine)

# The outcome model's predictions for a stage's patients, at the treatments that they received.
fitted_outcome <- function(fit, j) UseMethod("fitted_outcome", fit$engine)

# The right side of a stage's outcome model. `side(name)` gives that of each formula.
outcome_formula <- function(fit, stage, side) UseMethod("outcome_formula", fit$engine)

# For each of a stage's patients and each treatment but the reference, a score whose mean given `tailor` is its effect.
stage_scores <- function(fit, j) UseMethod("stage_scores", fit$engine)

# Searches again for each stage's tree, among the patients whom the fit searched; see tree_length() for the result.
search_trees <- function(fit) UseMethod("search_trees", fit$engine)

# The rules that the fit estimates, as policies for policy_scores(), named as the rows of a value.
estimated_policies <- function(fit) UseMethod("estimated_policies", fit$engine)

# The same rules, as fits that can predict.
rules_as_fits <- function(fit) UseMethod("rules_as_fits", fit$engine)

# For a fit of one stage: each of those rules' blips for the patients who have the decision, when it is estimated only
# from the rows that are `included`.
blips_from <- function(fit, included) UseMethod("blips_from", fit$engine)

# Each row's fold, for valuing a rule.
value_folds <- function(fit, folds, seed, stratify = NULL) UseMethod("value_folds", fit$engine)

# Each patient's cross-fitted score under each policy, as core_value_scores() describes them.
policy_scores <- function(fit, fold, policies, treatments = FALSE) UseMethod("policy_scores", fit$engine)

# A `fit` whose stage has the mean outcome under the reference as a last part, and its `spread` for that interval.
mean_model <- function(fit, j, type) UseMethod("mean_model", fit$engine)

## Diagnostics: warn-models.R

# Warns about a stage's nuisance models.
report_models <- function(fit, j) UseMethod("report_models", fit$engine)
