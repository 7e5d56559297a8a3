# How often pats_select() finds two true tailoring variables among ten.

source("validation/common.R")

result <- over(list(effect = c(1, 0.5)), function(effect) {
  chosen <- repeated(300, 0, function() {
    selected <- attr(pats_select(ten_modifiers(2000, c(effect, effect))), "selected")
    c(true = sum(selected %in% c("X1", "X2")), false = sum(!selected %in% c("X1", "X2")))
  })
  data.frame(
    percent_exact = 100 * mean(chosen[, "true"] == 2 & chosen[, "false"] == 0),
    percent_too_few = 100 * mean(chosen[, "true"] < 2), percent_with_noise = 100 * mean(chosen[, "false"] > 0)
  )
})
store(result, "selection")
require_that(result$percent_exact[result$effect == 1] >= 85, "exactly the true two in at least 85% of data sets")
