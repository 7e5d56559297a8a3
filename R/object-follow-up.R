# How outcomes come to be observed. The argument `censoring`, and later the fit's component of that name, has one of
# these S3 classes:
#
# * `pats_horizon`: survival to a horizon, with inverse probability of censoring weights (IPCW) or augmented.
# * `pats_dropout`: an outcome that is missing for those who dropped out; again with weights, or augmented.
# * `pats_log_time`: log survival time, with weights.
# * `pats_aft`: log survival time, by an accelerated failure time model. It inherits from `pats_log_time`.
#
# It is NULL if every outcome is observed, and then the default methods apply.

# `censoring` is what the user gave, or what a fit keeps of it. Both have a `type`, and may have a `horizon`.
as_follow_up <- function(censoring) {
  if (is.null(censoring)) {
    return(NULL)
  }
  kind <- switch(censoring$type,
    dropout = "pats_dropout",
    aft = c("pats_aft", "pats_log_time"),
    if (is.null(censoring$horizon)) "pats_log_time" else "pats_horizon"
  )
  `class<-`(censoring, union(kind, oldClass(censoring)))
}

# What a fit keeps of its follow-up:
#
# description       the model of censoring in words
# type, horizon     as the user gave them
# augmented         TRUE if every patient is given an outcome, and otherwise NULL
# terms, interim    by stage: the terms of the model of censoring, and a list of those of any later visits
# reports           once solved: the core's report on the model of each follow-up interval
# weight            once solved: the IPCW by row, with a column for each stage if there are several
# earlier           once solved: the weights that make a later stage's patients stand for the whole cohort
new_follow_up <- function(censoring, description, terms, interim) {
  as_follow_up(list(
    description = description, reports = list(), weight = NULL, earlier = NULL, terms = terms, interim = interim,
    type = censoring$type, horizon = censoring$horizon, augmented = censoring$augmented
  ))
}

is_augmented <- function(censoring) {
  isTRUE(censoring$augmented)
}

# Whether an outcome model leaves residuals. An accelerated failure time model has none for the censored.
has_residuals <- function(censoring) {
  !inherits(censoring, "pats_aft")
}

# Whether the follow-up has both a weighted and an augmented form. Its unobserved outcomes then hold placeholders.
has_augmented_form <- function(censoring) {
  inherits(censoring, c("pats_horizon", "pats_dropout"))
}

# A fit of one stage does not number it in messages about censoring.
at_censoring <- function(x, j) {
  at(if (length(x$stages %||% x$decisions) > 1) j, "censoring")
}

# The follow-up's name, for printing.
describe_follow_up <- function(censoring) UseMethod("describe_follow_up")

#' @export
describe_follow_up.pats_log_time <- function(censoring) {
  name_weights(censoring)
}

#' @export
describe_follow_up.pats_aft <- function(censoring) {
  paste(censoring$model, "accelerated failure time model")
}

#' @export
describe_follow_up.pats_horizon <- function(censoring) {
  paste(name_weights(censoring), "to a horizon of", censoring$horizon)
}

#' @export
describe_follow_up.pats_dropout <- function(censoring) {
  name_weights(censoring, "drop-out")
}

name_weights <- function(censoring, noun = "censoring") {
  capped <- if (censoring$truncate < 1) paste(", capped at their", censoring$truncate, "quantile")
  model <- switch(censoring$model, cox = "Cox", km = "Kaplan-Meier", censoring$model)
  paste0(if (is_augmented(censoring)) "augmented ", model, " ", noun, " weights", capped)
}

# Phrases for messages: the word for the patients `lost`, and the functions that give `weights` and the `augmented`
# form.
follow_up_phrases <- function(censoring) UseMethod("follow_up_phrases")

#' @export
follow_up_phrases.default <- function(censoring) {
  list(lost = "Censored", weights = "censoring_weights", augmented = "censoring_augmented")
}

#' @export
follow_up_phrases.pats_dropout <- function(censoring) {
  list(lost = "Dropped out", weights = "dropout_weights", augmented = "dropout_augmented")
}

## Reading: read-censoring.R, read-horizon.R and read-dropout.R

# The study with each stage's patients at risk, before rows with missing values are dropped.
prepare_follow_up <- function(study, censoring) UseMethod("prepare_follow_up", censoring)

# Stops if dropping the rows with missing values would drop the patients who were lost.
check_follow_up <- function(study, censoring) UseMethod("check_follow_up", censoring)

# The outcome to model: its `value`, whether that was `observed`, its `label` and any further words for it.
follow_up_outcome <- function(study, censoring) UseMethod("follow_up_outcome", censoring)

## Building: build-intervals.R

# The follow-up intervals, each with its model of censoring. `codings` are those of treatment_codings().
follow_up_intervals <- function(study, censoring, codings) UseMethod("follow_up_intervals", censoring)

## Diagnostics: warn-censoring.R

# Warns where the data contradict the model of censoring, or give it too little support.
report_follow_up <- function(fit, study) UseMethod("report_follow_up", fit$censoring)

has_plain_weights <- function(fit) {
  has_augmented_form(fit$censoring) && !is_augmented(fit$censoring)
}
