# Augmented follow-up beside the plain weights, where the model of staying is wrong and where it is right.

source("validation/common.R")

sets <- 1000

# The effects at X = 0 and X = 1.
horizon_studies <- c("early_loss", "newer_drug", "treatment_left_out", "registry_years", "late_horizon")
options <- list(
  "weights" = function(formula) censoring_weights(formula, horizon = 5),
  "augmented" = function(formula) censoring_augmented(formula, horizon = 5),
  "augmented, no formula" = function(formula) censoring_augmented(horizon = 5)
)
horizons <- over(list(option = names(options), study = horizon_studies), function(option, study) {
  summarise_draws(repeated(if (option == "weights") 400 else sets, 0, function() {
    own <- shared[[study]]()
    fit <- quiet(do.call(pats, c(own$arguments, list(censoring = options[[option]](own$censoring)))))
    effects <- predict(fit, data.frame(X = 0:1), interval = "confidence")
    c(setNames(effects[, 1], c("X = 0", "X = 1")), between(own$truth, effects[, 2], effects[, 3]))
  }), shared[[study]](10)$truth)
})

coefficients <- function(own, censoring) {
  fit <- quiet(do.call(pats, c(own$arguments, list(censoring = censoring))))
  c(coef(fit), covers(fit, own$truth))
}
leaving <- function(study, option) {
  own <- shared[[study]]()
  coefficients(own, (if (option == "weights") dropout_weights else dropout_augmented)(own$censoring))
}
others <- list(
  severe_leave = function(option) leaving("severe_leave", option),
  interim_visit = function(option) leaving("interim_visit", option),
  refusers = function(option) {
    own <- shared$refusers()
    maker <- if (option == "weights") censoring_weights else censoring_augmented
    censoring <- maker(own$censoring, "km", horizon = 12, scale = "survival", start = list(NULL, ~began))
    fit <- quiet(do.call(pats, c(own$arguments, list(censoring = censoring, eligible = list(NULL, ~agreed)))))
    # Fixed regimes. The second treatment does nothing, so a mean under its estimated rule is 0.005 too high.
    means <- quiet(pats_value(fit, 5))[3:4, ]
    c(setNames(means$estimate, c("A = 1", "A = 0")), between(own$truth, means$conf.low, means$conf.high))
  },
  "two stages, wrong formulas" = function(option) {
    process <- shared$survival_process
    arguments <- c(process[c("treatment", "treatment_free", "blip", "tailor")], outcome = ~ survival::Surv(time, event))
    maker <- if (option == "weights") censoring_weights else censoring_augmented
    own <- list(arguments = c(arguments, list(data = process$draw(2000))), truth = process$truth)
    coefficients(own, maker(list(~X1, ~X2), horizon = 5, start = list(NULL, ~start2)))
  }
)
stages <- over(list(option = names(options)[1:2], study = names(others)), function(option, study) {
  truth <- if (startsWith(study, "two")) shared$survival_process$truth else shared[[study]](50)$truth
  summarise_draws(repeated(sets, 0, function() others[[study]](option)), truth)
})
store(rbind(horizons, stages), "augmented")

augmented <- rbind(horizons, stages[startsWith(stages$study, "two"), ])
augmented <- augmented[augmented$option != "weights", ]
require_that(abs(augmented$bias) < 0.05, "the augmented estimates have a bias under 0.05")
require_that(between(augmented$coverage, 93, 97), "and cover 93% to 97% of the time")
late <- horizons[horizons$study == "late_horizon", ]
require_that(
  late$sd[late$option != "weights"] <= 0.55 * late$sd[late$option == "weights"],
  "with a late horizon their standard deviation is at most 0.55 of the weights'"
)
right <- stages[!startsWith(stages$study, "two"), ]
require_that(abs(right$bias) < 3 * right$bias_mcse, "with right models of staying, both options are unbiased")
require_that(between(right$coverage, 93, 97), "and cover 93% to 97% of the time")
