# The augmented estimator and the test of the blip, when the blip is wrong and when it is right.

source("validation/common.R")

bent <- shared$bent_process
fit_bent <- function(d, method, blip = bent$blip) {
  quiet(pats("Y", bent$treatment, bent$treatment_free, blip, bent$tailor, d, method = method))
}
studies <- list(
  "one stage" = list(truth = bent$truth, fit = function(method) fit_bent(bent$draw(2000), method)),
  "two stages" = list(
    truth = bent_two_stage$truth, fit = function(method) quiet(fit_process(bent_two_stage, 2000, method = method))
  )
)
methods <- c("ce_dwols", "aipw_dwols", "aipw_gest")
result <- over(list(study = names(studies), method = methods), function(study, method) {
  truth <- studies[[study]]$truth
  summarise_draws(repeated(if (method == "ce_dwols") 500 else 2000, 0, function() {
    fit <- studies[[study]]$fit(method)
    c(coef(fit), covers(fit, truth))
  }), truth)
})
store(result, "wrong-blip")

test <- over(list(blip = c("right", "wrong"), n = c(500, 8000)), function(blip, n) {
  rejected <- repeated(if (blip == "right") 2000 else 500, 0, function() {
    pats_check_blip(fit_bent(bent$draw(n), "ce_dwols", if (blip == "right") ~ X + I(Z^2) else bent$blip))$p.value < 0.05
  })
  data.frame(percent_rejected = 100 * mean(rejected))
})
store(test, "blip-test")

augmented <- result[result$method != "ce_dwols", ]
require_that(abs(augmented$bias) < 0.1 * augmented$sd, "the augmented bias is under a tenth of a standard deviation")
require_that(between(augmented$coverage, 93, 97), "its intervals cover 93% to 97% of the time")
require_that(between(test$percent_rejected[test$blip == "right" & test$n == 8000], 3, 7), "a right blip: 3% to 7%")
require_that(test$percent_rejected[test$blip == "right"] <= 7, "and no more in a small study")
require_that(test$percent_rejected[test$blip == "wrong" & test$n == 8000] >= 90, "a wrong blip: at least 90%")
