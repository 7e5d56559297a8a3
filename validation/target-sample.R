# A target of 60 rows, held fixed or taken as a sample, against its population's effects.

source("validation/common.R")

# The target's Z has mean 0.5 whatever X is, so every density has the same truth.
population <- function(n, centre) data.frame(X = rbinom(n, 1, 0.5), Z = rnorm(n, centre))
gain <- function(d) -0.5 + d$X + 0.4 * d$Z
effects <- gain(data.frame(X = 0:1, Z = 0.5))
kinds <- list(
  binary = list(treatment = A ~ Z, draw = function(d) coin(nrow(d), d$Z / 2), blip = function(d) d$A * gain(d)),
  arms = list(
    treatment = A ~ Z, draw = function(d) factor(sample(0:2, nrow(d), TRUE)),
    blip = function(d) c(0, 1, -1)[d$A] * gain(d)
  ),
  dose = list(
    treatment = dose(A) ~ Z, draw = function(d) rnorm(nrow(d), d$Z / 4), blip = function(d) d$A * gain(d) - d$A^2 + d$A
  )
)
cases <- read.table(header = TRUE, text = "
  kind   density   variance  target sets
  binary none      sandwich  fixed  1000
  binary none      sandwich  sample 1000
  binary none      jackknife sample 400
  binary none      bootstrap sample 300
  binary empirical sandwich  sample 400
  binary marginal  sandwich  sample 400
  arms   none      sandwich  sample 400
  dose   none      sandwich  sample 400
")
result <- do.call(rbind, lapply(split(cases, seq_len(nrow(cases))), function(case) {
  kind <- kinds[[case$kind]]
  draws <- repeated(case$sets, 0, function() {
    d <- population(if (case$variance == "jackknife") 500 else 2000, 0)
    d$A <- kind$draw(d)
    d$Y <- d$Z + kind$blip(d) + rnorm(nrow(d))
    target <- population(60, 0.5)
    fit <- quiet(pats(
      Y, kind$treatment, ~ X + Z, ~ X + Z, ~X, d,
      method = if (case$density == "none") "ce_dwols" else "integrate_dwols",
      density = if (case$density == "none") "empirical" else case$density,
      variance = if (case$variance == "jackknife") "jackknife" else "sandwich",
      target = if (case$target == "sample") target_sample(target) else target
    ))
    if (case$variance == "bootstrap") {
      fit <- quiet(pats_bootstrap(fit, 200, threads = 1))
    }
    table <- pats_effects(fit, data.frame(X = 0:1), contrast = 1:0)
    c(between(effects, table$conf.low, table$conf.high), isTRUE(fit$stages[[1]]$target$widening > 1.1))
  })
  cbind(case, coverage = 100 * mean(draws[, 1:2]), noted = 100 * mean(draws[, 3]))
}))
store(result, "target-sample")
sampled <- result$target == "sample"
require_that(between(result$coverage[sampled], 93, 97), "a sample of 60 covers its population's effects 93 to 97%")
require_that(result$coverage[!sampled] < 90 & result$noted[!sampled] >= 90, "a fixed one covers less, and says so")
