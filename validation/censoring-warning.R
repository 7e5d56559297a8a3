# How often a fit warns of censoring weights that the data contradict.

source("validation/common.R")

ends <- list("15 to 35" = c(15, 35), "5 to 12" = c(5, 12), "0 to 40" = c(0, 40), "as assumed" = c(1e9, 2e9))
settings <- list(model = c("logistic", "weibull", "lognormal"), study_end = names(ends))
result <- over(settings, function(model, study_end) {
  draws <- repeated(1000, 0, function() {
    d <- shared$draw_study_end(2000, ends[[study_end]][1], ends[[study_end]][2])
    if (study_end == "as assumed") d <- suitably_censored(d, model)
    warned <- FALSE
    fit <- quiet(withCallingHandlers(
      fit_end_of_study(d, censoring_weights(~ X1 + X2 + Z + A, model)),
      pats_warning_censoring_fit = function(w) warned <<- TRUE
    ))
    c(mean(!d$event), warned, covers(fit, end_of_study_truth))
  })
  means <- 100 * unname(colMeans(draws))
  data.frame(percent_censored = means[1], lower_coverage = min(means[3:4]), percent_warned = means[2])
})
store(result, "censoring-warning")
require_that(result$percent_warned[result$lower_coverage < 80] >= 90, "weights that cover under 80% warn 9 times in 10")
require_that(result$percent_warned[result$study_end == "as assumed"] <= 10, "suitable weights warn at most 10%")
