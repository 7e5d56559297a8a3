# Coverage of pats_value(), and the gain that it shows from tailoring on noise.

source("validation/common.R")

processes <- list(
  "one stage" = list(fit = function() ten_modifiers(2000, c(1, 1)), truth = ten_modifier_values),
  "two stages" = list(
    fit = function() fit_process(mediated, 2000, pseudo_outcome = "consistent"), truth = mediated_values
  )
)
coverage <- over(list(process = names(processes)), function(process) {
  values <- repeated(1000, 0, function() {
    cbind(pats_value(processes[[process]]$fit()), truth = processes[[process]]$truth)
  })
  values$gap <- processes[[process]]$truth[1] - values$truth
  strategy <- factor(values$strategy, unique(values$strategy))
  mean_by <- function(x) as.vector(tapply(x, strategy, mean))
  data.frame(
    strategy = levels(strategy), truth = mean_by(values$truth), mean = mean_by(values$estimate),
    coverage = 100 * mean_by(between(values$truth, values$conf.low, values$conf.high)),
    coverage_of_difference = 100 * mean_by(
      between(values$gap, values$difference.low - 1e-12, values$difference.high + 1e-12)
    )
  )
})
store(coverage, "value-coverage")

# The treatment does nothing, so every strategy has the same value. The plug-in
# gain scores a rule with the blips that it was learnt from.
noise <- over(list(n = c(2000, 500)), function(n) {
  gains <- repeated(2e6 / n, 0, function() {
    fit <- ten_modifiers(n, 0, tailor = ~ X1 + X2 + X3 + X4 + X5)
    value <- pats_value(fit)$estimate
    c(value[1] - value[3], value[1] - value[4], value[2] - value[4], mean(pmax(predict(fit, type = "blip"), 0)))
  })
  data.frame(
    gain = c(
      "partial rule over everyone", "partial rule over no one", "fully adaptive rule over no one",
      "partial rule over no one, plug-in"
    ),
    mean = colMeans(gains), mcse = apply(gains, 2, sd) / sqrt(nrow(gains)), sd = apply(gains, 2, sd)
  )
})
store(noise, "value-noise")
require_that(between(coverage$coverage, 92, 98), "intervals cover the true value 92% to 98% of the time")
require_that(abs(noise$mean[1:3]) < 3 * noise$mcse[1:3], "tailoring on noise gains nothing on average")
require_that(noise$mean[5:7] < 3 * noise$mcse[5:7], "nor does it gain in small samples")
