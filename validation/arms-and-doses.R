# Bias and coverage for arms and for a dose, with either nuisance model wrong.

source("validation/common.R")

settings <- list(
  process = c("arms", "dose"), wrong = c("treatment", "treatment_free"), method = c("ce_dwols", "ce_gest")
)
result <- over(settings, function(process, wrong, method) {
  own <- shared[[paste0(process, "_process")]]
  treatment <- if (process == "dose") dose(D, range = c(0, 10)) ~ X + Z else own$treatment
  truth <- c(own$truth, if (process == "dose") c(4, 7))
  draws <- repeated(1500, 0, function() {
    fit <- quiet(pats(Y, treatment, own$treatment_free, own$blip, own$tailor, own$draw(2000, wrong), method = method))
    limits <- cbind(coef(fit), confint(fit))
    if (process == "dose") {
      best <- predict(fit, data.frame(X = 0:1), interval = "confidence")
      limits <- rbind(limits, "best dose, X = 0" = best[1, ], "best dose, X = 1" = best[2, ])
    }
    c(limits[, 1], between(truth, limits[, 2], limits[, 3]))
  })
  summarise_draws(draws, truth)
})
store(result, "arms-and-doses")
require_that(abs(result$bias) < 0.15 * result$sd, "the bias is under 0.15 standard deviations")
require_that(between(result$coverage, 93, 97), "the intervals cover 93% to 97% of the time")
