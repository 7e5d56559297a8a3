# Censoring in long data: a model on the time since entry, and predictors that change after the only decision.

source("validation/common.R")

sets <- 1000

summarised <- function(draws, truth) {
  summarise_draws(draws, truth)[c("term", "truth", "bias", "bias_mcse", "sd", "coverage")]
}

# Staggered entry and a closing date, in a fit that the visits share.
strategies <- c("treat everyone", "treat no one", "observed care")
truth <- shared$closing_date(10)$truth
closing <- repeated(sets, 0, function() {
  value <- quiet(pats_value(quiet(do.call(pats, shared$closing_date()$arguments))))
  value <- value[match(strategies, value$strategy), ]
  c(setNames(value$estimate, strategies), between(truth, value$conf.low, value$conf.high))
})

# The treated leave on progressing, and the treatment does nothing.
makers <- c(weights = censoring_weights, augmented = censoring_augmented)
progressing <- repeated(sets, 0, function() {
  model <- shared$progression()$arguments
  fits <- lapply(makers, function(maker) {
    conditions_of(do.call(pats, replace(model, "censoring", list(maker(~ progressed * A, horizon = 36)))))
  })
  warned <- "pats_warning_censoring_weights" %in% fits$weights$classes
  fits <- lapply(fits, `[[`, "value")
  c(vapply(fits, coef, numeric(1)), vapply(fits, covers, logical(1), 0), warned)
})

result <- rbind(
  cbind(study = "closing date", summarised(closing, truth)),
  cbind(study = "progression", summarised(progressing[, 1:4], c(0, 0)))
)
store(result, "visit-censoring")

require_sound <- function(rows, what) {
  require_that(abs(rows$bias) <= 3 * rows$bias_mcse, paste(what, "have a bias within three Monte Carlo errors"))
  require_that(rows$coverage >= 93, paste(what, "cover at least 93%"))
}
require_sound(result[result$study == "closing date", ], "with a closing date, the values")
require_sound(result[result$term == "augmented", ], "with progression, the augmented estimates")
# Plain weights are biased here, even the true ones. The treated who progress early have weights of up to 200, and too
# few of them remain in a study of 600. So those fits must say that positivity is in doubt.
require_that(mean(progressing[, 5]) >= 0.99, "with progression, 99% of fits with plain weights warn of them")
