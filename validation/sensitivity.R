# pats_sensitivity() where the hidden confounder is known, and so are its two shares.

source("validation/common.R")
source("tests/testthat/helper-confounded.R")

fitters <- list(
  ce = function(d, x = ~ X * Z) pats_ce_dwols(Y, update(x, A ~ .), x, x, ~X, d),
  augmented = function(d, x = ~ X * Z) pats_aipw_dwols(Y, update(x, A ~ .), x, x, ~X, d),
  crossfit = function(d, x = ~ X * Z) pats_crossfit(Y, update(x, A ~ .), x, ~X, d, learner_glm())
)

result <- over(list(method = names(fitters), sway = c(0.5, 1.5)), function(method, sway) {
  truth <- confounded_truth(1, sway)
  profile <- data.frame(X = 1)
  draws <- repeated(200, 0, function() {
    d <- draw_confounded(2000, sway)
    hidden <- pats_sensitivity(quiet(fitters[[method]](d)), profile, strength = unlist(truth[c("cy", "cd")]))
    measured <- pats_sensitivity(quiet(fitters[[method]](d, ~ X * Z + U)), profile, benchmark = "U")
    bound <- hidden$bound.high - hidden$estimate
    c(
      bias = hidden$estimate - truth$effect, bound = bound,
      plain_coverage = 100 * between(truth$effect, hidden$conf.low, hidden$conf.high),
      coverage = 100 * between(truth$effect, hidden$conf.low - bound, hidden$conf.high + bound),
      benchmark_cy = measured$cy.U, benchmark_cd = measured$cd.U
    )
  })
  data.frame(
    cy = truth$cy, cd = truth$cd, true_bias = truth$bias, t(colMeans(draws)),
    true_bound = truth$scale * sqrt(truth$cy * truth$cd / (1 - truth$cd))
  )
})
store(result, "sensitivity")
with(result, {
  require_that(abs(bias) <= bound, "the bias is within the bound")
  require_that(abs(bound / true_bound - 1) < 0.03, "the bound is within 3% of the population's")
  require_that(coverage >= 95, "the interval, widened by the bound, covers at least 95% of the time")
  require_that(plain_coverage < 80, "the plain interval does not, so the confounder matters")
  require_that(abs(c(benchmark_cy - cy, benchmark_cd - cd)) < 0.01, "once measured, its benchmark has its shares")
})
