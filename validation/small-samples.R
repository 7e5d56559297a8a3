# Coverage of the default intervals, and of the sandwich's, where the data are few.

source("validation/common.R")

result <- over(list(study = names(shared$small_samples)), function(study) {
  study <- shared$small_samples[[study]]
  covered <- repeated(4000, 0, function() {
    fit <- quiet(study$fit())
    c(covers(fit, study$truth), covers(fit, study$truth, type = "sandwich"))
  })
  coverage <- 100 * colMeans(covered)
  data.frame(term = c("intercept", "slope"), default = coverage[1:2], sandwich = coverage[3:4])
})
store(result, "small-samples")
require_that(between(result$default, 93, 98.5), "the default intervals cover 93% to 98.5% of the time")
