# The paper's Appendix F: coverage of the adaptive m-out-of-n bootstrap's percentile intervals.
#
# It is run twice. The first run has the models of the paper's tables and
# calibrates percentile intervals, as the paper's text says. The second has the
# settings of the script that the authors published for this appendix: main
# terms only, and basic inner intervals.

source("validation/common.R")
source("tests/testthat/helper-paper.R")

settings <- list(
  text = list(model = list(), calibration = "percentile"),
  script = list(
    model = list(
      treatment = list(A1 ~ X11 + X12, A2 ~ X12 + A1 + X21 + X22),
      treatment_free = list(~ X11 + X12, ~ X11 + X12 + A1 + X21 + X22)
    ),
    calibration = "basic"
  )
)
means <- c("nonregularity", "m", "alpha")
result <- over(list(setting = names(settings)), function(setting) {
  before <- minutes()
  study <- pats_study(
    "ce_dwols",
    scenarios = 1, n = 300, stages = 2, replications = 1000, coverage = "adaptive", B = 500, B2 = 500,
    model = settings[[setting]]$model, calibration = settings[[setting]]$calibration, type = "percentile",
    seed = paper_seed, parallel = "future", block_size = 20, checkpoint = checkpoint("appendix-f")
  )
  data.frame(
    measure = c(paste("coverage of", study$term), paste("mean", means)),
    paper = c(95.7, 95.2, 95.2, 95.1, 0.47, 269, 0.04),
    ours = c(study$coverage, unlist(study[1, means])),
    mcse = c(study$coverage_mcse, unlist(study[1, paste0(means, "_mcse")])),
    failed = study$failed[1], minutes = minutes() - before, workers = workers, row.names = NULL
  )
})
# Both studies have Monte Carlo error, and the paper's figures are rounded.
rounding <- c(rep(0.05, 4), 0.005, 0.5, 0.005)
result$agrees <- abs(result$ours - result$paper) <= 3 * sqrt(2) * result$mcse + rounding
store(result, "appendix-f")
require_that(result$agrees[startsWith(result$measure, "coverage")], "coverage agrees within Monte Carlo error")
require_that(result$agrees[result$setting == "script"], "everything does under the authors' settings")
