# Coverage of the adaptive bootstrap's percentile intervals at three stages, beside the ordinary one's.

source("validation/common.R")

result <- over(list(intervals = c("bootstrap", "adaptive"), regular = c(TRUE, FALSE)), function(intervals, regular) {
  study <- study_process(
    three_stages(regular), "ce_dwols",
    n = 300, replications = 1000, coverage = intervals, B = 200, B2 = 100, type = "percentile", seed = 1,
    parallel = "future", block_size = 20, checkpoint = checkpoint("three-stages")
  )
  study[setdiff(c("nonregularity", "m"), names(study))] <- NA
  study[c("term", "truth", "bias", "bias_mcse", "coverage", "coverage_mcse", "nonregularity", "m", "failed")]
})
store(result, "three-stages")

require_that(result$coverage[result$intervals == "adaptive"] >= 93, "the adaptive intervals cover at least 93%")
ordinary <- result$intervals == "bootstrap" & result$regular
require_that(result$coverage[ordinary] >= 92, "the ordinary ones 92%, if regular")
