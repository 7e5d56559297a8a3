# Intervals for the risks of a rare outcome, and the warning about a skewed one.

source("validation/common.R")

inside <- function(table, truth) between(truth, table$conf.low, table$conf.high)

draws <- repeated(1500, 1000, function() {
  study <- shared$rare_outcome()
  fit <- quiet(do.call(pats, study$arguments))
  risks <- quiet(pats_effects(fit, scale = "mean"))
  odds <- quiet(pats_effects(fit, scale = "odds_ratio"))
  values <- quiet(pats_value(fit))[3:4, ]
  everyone <- drop(matrix(study$truth, 2) %*% c(0.7, 0.3))[2:1]
  symmetric <- function(table, truth) abs(table$estimate - truth) <= qt(0.975, df.residual(fit)) * table$std.error
  c(
    inside(risks, study$truth), inside(values, everyone), inside(odds, exp(diff(qlogis(study$truth))[c(1, 3)])),
    symmetric(risks, study$truth), symmetric(values, everyone), NA, NA
  )
})
risks <- data.frame(
  quantity = c(
    paste0("risk, X = ", c(0, 0, 1, 1), ", A = ", 0:1), paste("value, A =", 1:0), paste("odds ratio, X =", 0:1)
  ),
  coverage = 100 * colMeans(draws[, 1:8], na.rm = TRUE), symmetric_coverage = 100 * colMeans(draws[, 9:16]),
  undefined = 100 * colMeans(is.na(draws[, 1:8]))
)
store(risks, "risks")
require_that(risks$coverage >= 93, "risks, values and odds ratios of a rare outcome cover at least 93%")

# A cost whose logarithm has the standard deviation `spread`; at 0, a normal outcome.
skew <- over(list(n = c(200, 1000, 5000), spread = c(0, 0.5, 1, 1.5)), function(n, spread) {
  draws <- repeated(200, 2000, function() {
    d <- data.frame(X = rbinom(n, 1, 0.3), Z = rnorm(n))
    d$A <- rbinom(n, 1, plogis(0.5 * d$Z))
    noise <- if (spread == 0) rnorm(n, 1) else rlnorm(n, -spread^2 / 2, spread)
    d$Y <- (1 + 0.3 * d$A + 0.5 * d$X) * exp(0.3 * d$Z - 0.045) * noise
    fit <- quiet(pats_ce_dwols(Y, A ~ Z, ~ X + Z, ~ X + Z, ~X, d))
    warned <- FALSE
    means <- quiet(withCallingHandlers(
      pats_effects(fit, scale = "mean"),
      pats_warning_skew = function(w) warned <<- TRUE
    ))
    covered <- inside(means, c(1, 1.3, 1.5, 1.8))
    c(coverage = mean(covered), warned = warned, covered_or_warned = mean(covered | warned))
  })
  as.data.frame(t(100 * colMeans(draws)))
})
store(skew, "skew-warning")
require_that(skew$covered_or_warned >= 93, "a skewed outcome's means cover at least 93%, or warn")
require_that(skew$warned[skew$coverage < 90] >= 80, "the warning comes 80% of the time where coverage is under 90%")
require_that(with(skew, warned[spread == 0 | (spread == 0.5 & n >= 1000)]) <= 5, "it is rare where skew is slight")
