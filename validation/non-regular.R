# Coverage of the first stage's main effect in nine models that range from regular to not.

source("validation/common.R")

result <- over(list(model = 1:9), function(model) {
  process <- chakraborty(model)
  covered <- repeated(1000, 0, function() {
    fit <- quiet(fit_process(process, 150))
    covers_first <- function(fit, ...) covers(fit, process$truth[1], ...)[[1]]
    ordinary <- quiet(pats_bootstrap(fit, 1000, threads = 1))
    adaptive <- quiet(pats_adaptive_bootstrap(fit, 200, 200, threads = 1))
    c(
      sandwich = covers_first(fit, type = "sandwich"), default = covers_first(fit),
      bootstrap = covers_first(ordinary), adaptive = covers_first(adaptive),
      adaptive_percentile = covers_first(adaptive, type = "percentile")
    )
  })
  data.frame(t(100 * colMeans(covered)))
})
store(result, "non-regular")
require_that(result$default >= 92, "the default intervals cover at least 92% of the time")
require_that(result$adaptive >= 92, "the adaptive bootstrap's default intervals cover at least 92%")
require_that(result$adaptive_percentile >= 89, "its percentile intervals cover at least 89%")
