# Bias and coverage of a given rule's value, a threshold, a target, and means and ratios.

source("validation/common.R")

arms <- shared$arms_process
fit_arms <- function(...) {
  pats_ce_dwols("Y", arms$treatment, arms$treatment_free, arms$blip, arms$tailor, arms$draw(2000), ...)
}
with_limits <- function(table, names) cbind(setNames(table$estimate, names), table$conf.low, table$conf.high)
coefficients <- function(fit) cbind(coef(fit), confint(fit))

# A binary outcome whose risk is 0.1 + 0.1 X + 0.3 Z + A (0.3 - 0.2 X + 0.1 Z).
draw_risks <- function(n) {
  d <- data.frame(X = coin(n), Z = runif(n))
  d$A <- coin(n, d$X + 2 * d$Z - 1.5)
  cbind(d, Y = rbinom(n, 1, 0.1 + 0.1 * d$X + 0.3 * d$Z + d$A * (0.3 - 0.2 * d$X + 0.1 * d$Z)))
}
fit_risks <- function(...) pats_ce_dwols(Y, A ~ X + Z, ~ X + Z, ~ X + Z, ~X, draw_risks(2000), ...)

studies <- list(
  # "low" where X1 = 1 and "high" elsewhere, then A2 where X2 = 0. Z2 has mean 0.25.
  "rule, arms then two" = list(
    truth = 0.5 + 0.25 + 0.125 + 0.5 * (0.5 - 1 + 0.4) + 0.5 * -0.5 + 0.5 * (-0.8 + 0.6 * 0.25),
    run = function() {
      rule <- list(~ ifelse(X1 == 1, "low", "high"), ~ X2 == 0)
      with_limits(tail(pats_value(fit_arms(), rules = list(guideline = rule)), 1), "value")
    }
  ),
  # The fitted rule treats everyone, whose risk is 0.6 - 0.1 X.
  "rule on a second cohort" = list(truth = 0.55, run = function() {
    fit <- pats_ce_dwols(Y, A ~ X + Z, ~ X + Z, ~ X + Z, ~1, draw_risks(1000))
    with_limits(pats_value(fit, newdata = draw_risks(2000))[1, ], "value")
  }),
  # Nobody then gets A2, so "low" loses what it gained through Z2: 0.6 * 0.5 for half the patients.
  "threshold, arms then two" = list(
    truth = arms$truth - c(0.15, 0, 0, 0, 0, 0),
    run = function() coefficients(fit_arms(threshold = list(c(0.2, 0.1), 2)))
  ),
  "target" = list(truth = c(0.38, -0.24), run = function() {
    coefficients(fit_risks(target = data.frame(X = c(0, 0, 1, 1), Z = c(0.7, 0.9, 0.3, 0.5))))
  }),
  "means" = list(truth = c(0.25, 0.6, 0.35, 0.5), run = function() {
    with_limits(pats_effects(fit_risks(), scale = "mean"), paste0("X = ", c(0, 0, 1, 1), ", A = ", 0:1))
  }),
  "ratios" = list(truth = c(0.6 / 0.25, 0.5 / 0.35), run = function() {
    with_limits(pats_effects(fit_risks(), scale = "ratio"), c("X = 0", "X = 1"))
  })
)
result <- over(list(study = names(studies)), function(study) {
  truth <- studies[[study]]$truth
  summarise_draws(repeated(1500, 0, function() {
    limits <- quiet(studies[[study]]$run())
    c(setNames(limits[, 1], rownames(limits)), between(truth, limits[, 2], limits[, 3]))
  }), truth)
})
store(result, "clinic")
require_that(abs(result$bias) < 0.15 * result$sd, "the bias is under 0.15 standard deviations")
require_that(between(result$coverage, 93, 97), "the intervals cover 93% to 97% of the time")
