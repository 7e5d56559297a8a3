# How often pats_select() finds the true tailoring variables, and no others.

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

# X1 modifies the treatment by `effect`, and P only predicts the outcome.
noise <- over(list(effect = c(0, 0.6), criterion = c("paired", "unpaired")), function(effect, criterion) {
  chosen <- repeated(500, 0, function() {
    d <- transform(shared$draw_no_effect(2000), P = rnorm(2000))
    vapply(c(0, 10), function(prognostic) {
      d$Y <- d$Y + prognostic * d$P + effect * d$A * (d$X1 - 0.5)
      choice <- pats_select(ats_dwols(Y, A ~ X1 + X2, ~ X1 + X2 + P, ~ X1 + X2, d), seed = 1, criterion = criterion)
      choice$variables[choice$selected]
    }, character(1))
  })
  data.frame(
    percent_none = 100 * mean(chosen[, 1] == "(none)"), with_prognostic_term = 100 * mean(chosen[, 2] == "(none)"),
    percent_changed = 100 * mean(chosen[, 1] != chosen[, 2])
  )
})
store(noise, "selection-noise")
paired <- noise[noise$criterion == "paired", ]
require_that(paired$percent_none[paired$effect == 0] >= 85, "noise is chosen at most 15% of the time")
require_that(paired$percent_changed == 0, "a modelled prognostic term changes no choice")
