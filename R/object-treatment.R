# The kinds of treatment. A stage's S3 class is the kind of its treatment:
#
# * `pats_arms`: three or more values. They are coded 0, 1, 2, ..., with 0 for the reference.
# * `pats_binary`: two values. It inherits from `pats_arms`, and its propensity score is a vector, not a matrix.
# * `pats_dose`: a number, coded as the dose on its `scale`.
#
# The blip of treatment a is a sum over *parts*: each is a function of a (its basis) times a linear predictor.
# Arms have a part for each arm but the reference, and a dose has two: a and its square.
#
# This file lists what a kind must provide. Each method lives on the floor of its job.

treatment_classes <- list(binary = c("pats_binary", "pats_arms"), arms = "pats_arms", dose = "pats_dose")

# Whether the treatment has a few levels, so that patients share them.
has_arms <- function(stage) {
  !is.null(stage$levels)
}

has_two_arms <- function(stage) {
  length(stage$levels) == 2
}

# For each stage of a fit, whether its treatment has arms.
stages_have_arms <- function(fit) {
  vapply(fit$stages, has_arms, logical(1))
}

## Coding: object-arms.R and object-dose.R

# From the user's values to the core's codes, and back.
encode_treatment <- function(stage, x) UseMethod("encode_treatment")

decode_treatment <- function(stage, x) UseMethod("decode_treatment")

# Which of the user's values are treatments of the stage.
is_treatment <- function(stage, x) UseMethod("is_treatment")

# A matrix with a row for each coded treatment and a column for each part.
treatment_basis <- function(stage, x) UseMethod("treatment_basis")

# A name for each part.
basis_labels <- function(stage) UseMethod("basis_labels")

# Net blips in which treatments whose effects are within the `tolerance` of each other are exactly tied.
with_exact_ties <- function(stage, net, tolerance) UseMethod("with_exact_ties")

# The coded best treatment for each row of net_blips(). The first arm, or the lowest dose, wins a tie.
best_treatment <- function(stage, net) UseMethod("best_treatment")

# The arm of each coded treatment, counted from 0. All doses count as one arm.
treatment_arm <- function(stage, x) UseMethod("treatment_arm")

# What a treatment model predicts from its `coefficients` and `design`: propensity scores, or the expected dose.
predict_treatment <- function(stage, coefficients, design) UseMethod("predict_treatment")

# Those predictions in the user's units.
decode_fitted <- function(stage, fitted) UseMethod("decode_fitted")

# The probability, or for a dose the density, of coded treatments under a treatment_model().
treatment_probability <- function(stage, model, x) UseMethod("treatment_probability")

# The coded treatments that everyone might be given, if `x` are those received.
constant_treatments <- function(stage, x) UseMethod("constant_treatments")

# The pairs of coded treatments whose effects are shown by default, if `best` are those recommended.
default_contrasts <- function(stage, best) UseMethod("default_contrasts")

# Phrases for messages and labels: the treatment's `values`; the patients that a `comparison` needs; the measure of
# `imbalance`; and what it means for a recommendation to be `clear`.
treatment_phrases <- function(stage) UseMethod("treatment_phrases")

## Reading and building: read-treatment.R, read-arms.R, read-dose.R and build-stage.R

# The stage, with the `levels` or `range` of the treatment's `value`s, once checked. `given` is from read_treatment().
read_treatment_values <- function(stage, value, given, j) UseMethod("read_treatment_values")

# Known propensity scores as the core takes them: a vector for each arm but the reference.
read_known_propensity <- function(stage, p, rows, j) UseMethod("read_known_propensity")

# What the core needs to know of the kind.
treatment_input <- function(stage) UseMethod("treatment_input")

## Inference: infer-treatment.R

# Whose best treatment is in doubt. `within(net, contrast)` says whether a contrast's interval contains zero.
choice_in_doubt <- function(stage, net, within) UseMethod("choice_in_doubt")

# Whose recommendation is clear. `gains(contrast, rows)` says who clearly gains by a contrast of the parts.
choice_is_clear <- function(fit, j, gains) UseMethod("choice_is_clear", fit$stages[[j]])

# The most degrees of freedom that the stage's effects can have.
treatment_df <- function(fit, j) UseMethod("treatment_df", fit$stages[[j]])

# Whether the patients, with these `weights`, are enough for the sandwich variance.
suits_sandwich <- function(fit, j, weights) UseMethod("suits_sandwich", fit$stages[[j]])

# Warns if a rule gives the stage's patients coded treatments that the data do not support.
check_support <- function(fit, j, codes, where) UseMethod("check_support", fit$stages[[j]])

## Diagnostics, tables and plots: warn-arms.R, warn-dose.R, show-arms.R, show-dose.R and draw-treatments.R

# Warns about the stage's treatment model and recommendations.
report_treatment <- function(fit, j) UseMethod("report_treatment", fit$stages[[j]])

# Why the stage leaves few degrees of freedom; NULL if it does not.
df_note <- function(fit, j) UseMethod("df_note", fit$stages[[j]])

# What it means for the best treatment to be in doubt.
doubt_words <- function(fit, j) UseMethod("doubt_words", fit$stages[[j]])

# Two lines: what is compared, and the rule.
treatment_words <- function(fit, j, digits, ...) UseMethod("treatment_words", fit$stages[[j]])

# The table of pats_balance() for some `columns`, with the weights `before` and `after` balancing.
treatment_balance <- function(fit, j, columns, before, after) UseMethod("treatment_balance", fit$stages[[j]])

blip_figure <- function(fit, j, along, level) UseMethod("blip_figure", fit$stages[[j]])

overlap_figure <- function(fit, j) UseMethod("overlap_figure", fit$stages[[j]])
