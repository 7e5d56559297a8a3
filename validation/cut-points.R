# How often a printed cut-point is located, and how often its interval covers.

source("validation/common.R")

result <- over(list(method = c("ce_dwols", "aipw_dwols"), slope = c(0, -0.02)), function(method, slope) {
  draws <- repeated(1500, 0, function() {
    study <- shared$no_cut_point(1000, slope)
    summary <- summary(quiet(do.call(pats, c(study$arguments, method = method))))
    cut <- summary$cut_points
    # A fit that treats everyone alike has no interval, which counts as a miss.
    c(
      has_cut = nrow(cut), printed = any(grepl("age [<>] [0-9]{2}|^Cut-point", summary$rules[[1]])),
      located = any(cut$located), covered = any(between(study$truth, cut$conf.low, cut$conf.high))
    )
  })
  located <- draws[, "located"] == 1
  data.frame(
    t(100 * colMeans(draws[, 1:3])),
    coverage = if (slope != 0) 100 * mean(draws[, "covered"]) else NA,
    coverage_if_located = if (slope != 0) 100 * mean(draws[located, "covered"]) else NA
  )
})
store(result, "cut-points")
flat <- result$slope == 0
require_that(result$printed == result$located, "a cut is printed only if it is located")
require_that(result$printed[flat] <= 10, "with no effect of age, at most 10% of fits print a cut")
require_that(
  between(unlist(result[!flat, c("coverage", "coverage_if_located")]), 93, 97),
  "with one, its interval covers 93 to 97%"
)
