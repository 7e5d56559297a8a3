# Coverage of a cross-fitted fit and of values, in 35 clinics of very different sizes.

source("validation/common.R")

draws <- repeated(1000, 3000, function() {
  study <- shared$unequal_clinics()
  fit <- quiet(do.call(pats, c(study$arguments, cluster = "clinic")))
  seed <- sample.int(1e6, 1)
  unlist(lapply(c(TRUE, FALSE), function(adjust) {
    learnt <- quiet(pats_crossfit(
      Y, A ~ X + Z, ~ X + Z, ~X, study$arguments$data, learner_glm(),
      cluster = clinic, seed = seed, adjust = adjust
    ))
    values <- quiet(pats_value(fit, seed = seed, adjust = adjust))[3:4, ]
    c(covers(learnt, study$truth), between(c(0.1, 0), values$conf.low, values$conf.high))
  }))
})
result <- data.frame(
  quantity = c("cross-fitted A", "cross-fitted A:X", "value of treating everyone", "value of treating no one"),
  coverage = 100 * colMeans(draws[, 1:4]), unadjusted_coverage = 100 * colMeans(draws[, 5:8])
)
store(result, "unequal-clinics")
require_that(between(result$coverage, 93, 98), "corrected intervals cover 93% to 98% of the time")
