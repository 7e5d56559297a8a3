# Coverage of pats_value()'s differences when treatment does nothing.

source("validation/common.R")

covered <- repeated(4000, 0, function() {
  fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, shared$draw_no_effect(1000))
  unlist(lapply(c(TRUE, FALSE), function(widen) {
    value <- pats_value(fit, seed = 1, widen = widen)[-1, ]
    between(0, value$difference.low, value$difference.high)
  }))
})
result <- data.frame(
  partial_rule_less = c("fully adaptive rule", "treat everyone", "treat no one", "observed care"),
  default = 100 * colMeans(covered)[1:4], not_widened = 100 * colMeans(covered)[5:8]
)
store(result, "no-effect")
require_that(result$default >= 93, "every difference covers at least 93% of the time")
