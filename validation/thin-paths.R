# Values that rest on few patients: a SMART's regimes with thin paths, and a treatment that is rare at one site. No
# treatment does anything, so every strategy has the same value.

source("validation/common.R")
source("tests/testthat/helper-smart.R")

five <- c(25, 5, 24, 8, 8, 19, 5, 26)
well_filled <- function() c(rmultinom(1, 240, rep(c(3, 3, 2, 2), 2)))
designs <- list(
  "SMART, two on a path" = list(draw = smart_thin_paths),
  "SMART, five on a path" = list(draw = function() smart_thin_paths(five)),
  "SMART, five on a path, binary" = list(
    draw = function() smart_thin_paths(five, function(n) rbinom(n, 1, 0.3)), truth = 0.3
  ),
  "one stage, five treated at a site" = list(draw = function() rare_at_one_site(5, "ce_dwols"), one_stage = TRUE),
  "SMART, well filled" = list(draw = function() smart_thin_paths(well_filled()))
)

result <- over(list(design = names(designs)), function(design) {
  design <- designs[[design]]
  truth <- if (is.null(design$truth)) 0 else design$truth
  rules <- if (isTRUE(design$one_stage)) list(first_site = ~ site == 0) else "embedded"
  rows <- repeated(1000, 0, function() {
    fit <- quiet(do.call(pats, design$draw()))
    answer <- conditions_of(pats_value(fit, rules = rules))
    value <- answer$value[-(1:2), ]
    value <- value[value$strategy != "observed care", ]
    test <- conditions_of(anova(value))
    c(
      warned = "pats_warning_thin_path" %in% answer$classes,
      test_warned = "pats_warning_thin_path" %in% test$classes,
      corrected = any(is.finite(attr(value, "spread")$support$pairs)),
      rejected = isTRUE(test$value$p.value < 0.05), untested = is.na(test$value$p.value),
      value = between(truth, value$conf.low, value$conf.high),
      pair = !(tidy(value, type = "pairs")$p.value < 0.05) %in% TRUE
    )
  })
  percent <- 100 * colMeans(rows)
  lowest <- function(name) min(percent[startsWith(names(percent), name)])
  data.frame(
    as.list(percent[1:5]),
    lowest_coverage = lowest("value"), lowest_of_differences = lowest("pair")
  )
})
store(result, "thin-paths")

warning_given <- result$warned == 100 & result$test_warned == 100
excused <- warning_given & grepl("binary", result$design)
filled <- result$design == "SMART, well filled"
require_that(result$lowest_coverage >= 93 | warning_given, "each value covers at least 93%, or there is a warning")
require_that(result$lowest_coverage >= 90, "each covers at least 90%, even with a warning")
require_that(result$lowest_of_differences >= 92 | excused, "each difference 92%, unless a binary one warns")
require_that(result$rejected <= 8 | excused, "anova() rejects at most 8% of the time, with that exception")
require_that(result$warned[filled] <= 1, "at most 1% of well-filled trials warn")
require_that(result$corrected[filled] <= 5, "at most 5% of them have any interval changed")
