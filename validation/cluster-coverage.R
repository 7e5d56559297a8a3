# Coverage with and without `cluster`, for 150 clinics of 10 patients.

source("validation/common.R")

result <- over(list(intervals = c("sandwich", "bootstrap"), cluster = c(FALSE, TRUE)), function(intervals, cluster) {
  study <- study_process(
    clustered, "ce_dwols",
    model = if (cluster) list(cluster = "clinic") else list(), n = 1500, replications = 2000, coverage = intervals,
    B = 1000, seed = 1, parallel = "future", block_size = 250
  )
  study[c("term", "coverage", "coverage_mcse")]
})
store(result, "cluster-coverage")
require_that(between(result$coverage[result$cluster], 93, 97), "cluster intervals cover 93% to 97% of the time")
require_that(result$coverage[!result$cluster] < 93, "plain intervals fall short")
