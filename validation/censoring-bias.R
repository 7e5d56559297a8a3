# The bias of each censoring option when the end of the study does the censoring.

source("validation/common.R")

predictors <- ~ X1 + X2 + Z + A
options <- list(
  "logistic weights" = censoring_weights(predictors, "logistic", truncate = 0.999),
  "Weibull weights" = censoring_weights(predictors, "weibull", truncate = 0.999),
  "log-normal weights" = censoring_weights(predictors, "lognormal", truncate = 0.999),
  "Weibull AFT" = censoring_aft("weibull"),
  "log-normal AFT" = censoring_aft("lognormal"),
  "log-logistic AFT" = censoring_aft("loglogistic")
)
result <- over(list(years = c(20, 6), survival = c("weibull", "lognormal")), function(years, survival) {
  draws <- repeated(1000, 0, function() {
    d <- end_of_study(2000, years, survival)
    fits <- quiet(lapply(options, fit_end_of_study, d = d, variance = "sandwich"))
    fits$"nobody censored" <- fit_end_of_study(d, NULL, ~ log(survival))
    c(censored = mean(d$event == 0), unlist(lapply(fits, coef)))
  })
  estimates <- draws[, -1]
  data.frame(
    percent_censored = 100 * mean(draws[, 1]), option = rep(c(names(options), "nobody censored"), each = 2),
    term = names(end_of_study_truth), truth = unname(end_of_study_truth),
    bias = colMeans(estimates) - end_of_study_truth, bias_mcse = apply(estimates, 2, sd) / sqrt(nrow(estimates))
  )
})
store(result, "censoring-bias")

true_model <- c(weibull = "Weibull AFT", lognormal = "log-normal AFT")[result$survival]
right <- result$option == "nobody censored" | result$option == true_model
require_that(abs(result$bias[right]) < 3 * result$bias_mcse[right], "the right AFT model and full data are unbiased")
light <- result$option == "Weibull weights" & result$years == 20
require_that(abs(result$bias[light]) < 0.03, "Weibull weights are within 0.03 under light censoring")
