# Coverage of the sandwich intervals, with either nuisance model wrong.

source("validation/common.R")

methods <- paste0(rep(c("ce", "integrate", "iptw", "ats"), each = 2), c("_dwols", "_gest"))
result <- over(list(
  method = methods, wrong = c("treatment", "treatment_free"), stages = 1:2
), function(method, wrong, stages) {
  process <- if (stages == 1) regular_one_stage(wrong) else regular_two_stage(wrong)
  truth <- process$truth
  if (startsWith(method, "ats")) {
    process$model$tailor <- process$model$blip
    truth <- process$full_truth
  }
  coverage <- function(truth) {
    study_process(
      process, method, truth = truth, n = 2000, replications = 2000, coverage = "sandwich", seed = 1,
      parallel = "future", block_size = 250
    )
  }
  study <- coverage(truth)
  # IPTW is biased when the treatment model is wrong, and no variance mends that.
  # Its intervals can still be judged against the value that it converges to.
  study$coverage_of_limit <- NA
  if (startsWith(method, "iptw") && wrong == "treatment") {
    limit <- colMeans(repeated(10, 0, function() coef(suppressWarnings(fit_process(process, 1e6, method = method)))))
    study$coverage_of_limit <- coverage(limit)$coverage
  }
  study[c("term", "bias", "coverage", "coverage_of_limit", "failed")]
})
store(result, "sandwich-coverage")
judged <- ifelse(is.na(result$coverage_of_limit), result$coverage, result$coverage_of_limit)
require_that(between(judged, 93.5, 96.5), "95% intervals cover 93.5% to 96.5% of the time")
