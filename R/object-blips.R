# A stage's blips, and the treatments that they favour.

# Each part's threshold on the scale of its blip: the blip beyond which that treatment is recommended.
blip_bounds <- function(fit, j) {
  (stage_thresholds(fit, j) %||% 0) * goal_sign(fit)
}

# The blips less their thresholds, with the sign that makes larger better. A treatment beats the reference above 0.
# Ties are made exact, so that rounding error decides no comparison of the result.
net_blips <- function(fit, j, blips) {
  net <- (as.matrix(blips) - rep(blip_bounds(fit, j), each = NROW(blips))) * goal_sign(fit)
  with_exact_ties(fit$stages[[j]], net, tie_tolerance(fit))
}

# Two treatments whose effects differ by no more than this are tied. The core's `Goal::tie_tolerance()` must agree.
tie_tolerance <- function(fit) {
  low <- min(outcome_values(fit))
  1e-10 * (max(outcome_values(fit)) - low) + 1e-14 * abs(low - outcome_offset(fit))
}

# Effects, with zero for those that are only rounding error.
zap_effects <- function(fit, effects) {
  replace(effects, which(abs(effects) <= tie_tolerance(fit)), 0)
}

# The coded best treatment for each row of blips.
best_code <- function(fit, j, blips) {
  best_treatment(fit$stages[[j]], net_blips(fit, j, blips))
}

# The effect of coded treatments over the reference.
effect_of <- function(stage, treatment, blips) {
  rowSums(treatment_basis(stage, treatment) * blips)
}

# The probability that a policy's coded treatment is this `arm`. Of two treatments, the code may be a fraction.
share_given <- function(code, arm) {
  pmax(1 - abs(code - arm), 0)
}

# The part that each coefficient belongs to.
part_of <- function(designs) {
  rep(seq_along(designs), lengths(designs))
}

# The blips that some coefficients give, with a column for each part.
linear_blips <- function(designs, coefficients) {
  as_matrix(Map(linear_predictor, designs, split(coefficients, part_of(designs))))
}

# The coefficients' names, as lm() would give them.
blip_names <- function(designs, labels) {
  named <- character()
  for (k in seq_along(designs)) {
    columns <- names(designs[[k]])
    named <- c(named, replace(sprintf("%s:%s", labels[k], columns), columns == "(Intercept)", labels[k]))
  }
  named
}

# The contrast of the parts that sets one coded treatment against another.
pair_contrast <- function(stage, treatment, reference) {
  drop(treatment_basis(stage, treatment) - treatment_basis(stage, reference))
}

# Each arm's scores less the reference's. `scores` has the augmented outcome of a stage's patients under each arm.
score_differences <- function(scores) {
  scores[, -1, drop = FALSE] - scores[, 1]
}

# Whether the fit's tables name the treatments. They do unless every stage compares 1 with 0.
names_treatments <- function(fit) {
  plain <- function(stage) {
    (is.numeric(stage$levels) || is.logical(stage$levels)) && identical(as.numeric(stage$levels), c(0, 1))
  }
  !all(vapply(fit$stages, plain, logical(1)))
}

# Coded treatments of stage `j` as text, or as numbers if every stage has a dose.
show_treatment <- function(fit, j, code) {
  value <- decode_treatment(fit$stages[[j]], code)
  if (!any(stages_have_arms(fit))) value else as.character(value)
}

# The columns `treatment` and `reference`, if the fit's tables have them or a comparison has another reference.
treatment_columns <- function(fit, j, treatment, reference = 0 * treatment) {
  if (names_treatments(fit) || any(reference != 0, na.rm = TRUE)) {
    list(treatment = show_treatment(fit, j, treatment), reference = show_treatment(fit, j, reference))
  }
}
