# Bias and coverage under both pseudo-outcomes, and how often the check warns.

source("validation/common.R")

result <- over(list(pseudo_outcome = c("published", "consistent")), function(pseudo_outcome) {
  study <- study_process(
    mediated, "ce_dwols",
    model = list(pseudo_outcome = pseudo_outcome), n = 2000, replications = 2000, coverage = "sandwich",
    seed = 1, parallel = "future"
  )
  study[c("term", "truth", "mean", "bias", "bias_mcse", "sd", "coverage", "percent_correct")]
})
store(result, "pseudo-outcomes")

fired <- 100 * colMeans(repeated(2000, 0, function() {
  c(published_warns(mediated, 2000), published_warns(paper_two_stage, 1000))
}))
store(
  data.frame(process = c("mediated", "paper's scenario 1"), n = c(2000, 1000), percent_warned = fired),
  "pseudo-outcome-warning"
)
require_that(fired[1] >= 95 && fired[2] <= 12, "the warning fires in at least 95% and at most 12% of data sets")

consistent <- result[result$pseudo_outcome == "consistent", ]
require_that(abs(consistent$bias) < 3 * consistent$bias_mcse, "the consistent form is unbiased")
