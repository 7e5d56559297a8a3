# An outcome at each visit: bias and coverage, with missing outcomes too, and the warning of a delayed effect.

source("validation/common.R")
source("tests/testthat/helper-visits.R")

sets <- 1000

trial <- function(...) {
  model <- shared$micro_randomised()$arguments
  replace(model, c("visits", ...names()), list(by_visit(~id, ~visit, total = "each"), ...))
}

# Visits whose `x` is high under treatment, and low without it, often lack their outcome.
with_gaps <- function(model) {
  d <- model$data
  d$y <- d$y + d$A * d$x
  d$y[runif(nrow(d)) < plogis(-1.5 + (2 * d$A - 1) * d$x)] <- NA
  replace(model, "data", list(d))
}

studies <- list(
  "micro-randomised" = function() trial(),
  "micro-randomised, augmented" = function() trial(method = "aipw_dwols"),
  "missing outcomes, weights" = function() with_gaps(trial(blip = ~s, censoring = dropout_weights(~ A * x))),
  "missing outcomes, augmented" = function() with_gaps(trial(blip = ~s, censoring = dropout_augmented(~ A * x))),
  "diary, treatment persists" = function() diary()
)

truth <- c(0.1, 0.3)

result <- over(list(study = names(studies)), function(study) {
  draws <- repeated(if (study == "micro-randomised") sets else 400, 0, function() {
    fit <- conditions_of(do.call(pats, studies[[study]]()))
    warned <- "pats_warning_delayed_effect" %in% fit$classes
    c(coef(fit$value), covers(fit$value, truth), sqrt(diag(vcov(fit$value))), warned)
  })
  cbind(summarise_draws(draws[, 1:4], truth), std_error = colMeans(draws[, 5:6]), warned = 100 * mean(draws[, 7]))
})
store(result, "visit-outcomes")

delayed <- over(list(delayed = c(-0.1, -0.2)), function(delayed) {
  data.frame(warned = 100 * mean(repeated(200, 0, function() {
    "pats_warning_delayed_effect" %in% conditions_of(do.call(pats, diary(delayed = delayed)))$classes
  })))
})
store(delayed, "visit-delayed")

slope <- result[result$study == "micro-randomised" & result$term == "A:s", ]
require_that(slope$coverage >= 93 && slope$std_error < 0.04, "the trial's slope covers 93%, with an error under 0.04")
require_that(abs(result$bias) <= 3 * result$bias_mcse, "each bias is within three Monte Carlo errors")
require_that(result$coverage >= 92, "every coefficient is covered at least 92%")
require_that(result$warned <= 3, "with no delayed effect, at most 3% of fits warn of one")
require_that(delayed$warned[delayed$delayed == -0.2] >= 80, "80% warn of a delayed effect of -0.2")
