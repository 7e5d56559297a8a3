# Coverage of the value of a cross-fitted rule, where no linear model is right.

source("validation/common.R")

# An additive model of natural splines, which is quick enough for many data sets.
spline_basis <- function(x, train) {
  smooth <- function(x, train) splines::ns(x, knots = quantile(train, 1:3 / 4), Boundary.knots = range(train))
  do.call(cbind, Map(function(x, train) if (all(train %in% 0:1)) x else smooth(x, train), x, train))
}
linear <- learner_glm()
splines <- learner(
  function(x, y, weights, family) list(x = x, fit = linear$fit(spline_basis(x, x), y, weights, family)),
  function(model, x) linear$predict(model$fit, spline_basis(x, model$x))
)

# The blip given X is 1/3 + X, and no treatment gives 11/6.
one_stage <- function(learner) {
  fit <- pats_crossfit("Y", A ~ X + Z + W, ~ X + Z + W, ~X, shared$bent_process$draw(1000, "both"), learner, 3)
  gains <- c(mean(predict(fit, data.frame(X = 0:1)) * (1 / 3 + 0:1)), 5 / 6, 0)
  cbind(pats_value(fit)[1:3, ], truth = 11 / 6 + gains)
}

# Both stages bend in their confounder. The first treatment also moves the second stage's.
draw_two_stages <- function(n, effect) {
  d <- data.frame(X1 = rbinom(n, 1, 0.5), Z1 = runif(n, -2, 2), X2 = runif(n, -1, 1))
  d$A1 <- rbinom(n, 1, plogis(0.4 * d$Z1^2 + 0.3 * d$X1 - 0.7))
  d$Z2 <- runif(n, -1.5, 1.5) + 0.5 * effect * d$A1
  d$A2 <- rbinom(n, 1, plogis(0.5 * d$Z2^2 - 0.5))
  gain <- d$A1 * (d$X1 + 0.5 * d$Z1^2 - 1.5) + d$A2 * (d$X2 + 0.5 * d$Z2^2 - 0.5)
  d$Y <- d$Z1^2 + sin(2 * d$Z2) + effect * gain + rnorm(n)
  d
}

# The true value of giving `first` at X1 of 0 and 1, and `second` along this grid of X2.
grid <- (1:1000 - 0.5) / 500 - 1
two_stage_value <- function(first, second, effect) {
  shift <- 0.5 * effect * first
  gain <- first * (0:1 - 5 / 6) + mean(second * grid) + mean(second) * (0.5 * shift^2 - 1 / 8)
  4 / 3 + mean(sin(2 * shift) * sin(3) / 3 + effect * gain)
}

# No additive model holds the first blip, so the second stage's means are a little wrong.
two_stages <- function(effect) {
  fit <- pats_crossfit(
    "Y", list(A1 ~ X1 + Z1, A2 ~ Z2), list(~ X1 + Z1, ~ A1 * X1 + Z1 + X2 + Z2), list(~X1, ~X2),
    draw_two_stages(1000, effect), splines, 3
  )
  rule <- two_stage_value(predict(fit, data.frame(X1 = 0:1), 1), predict(fit, data.frame(X2 = grid), 2), effect)
  cbind(pats_value(fit)[1:3, ], truth = c(rule, two_stage_value(1, 1, effect), two_stage_value(0, 0, effect)))
}

studies <- list(
  "one stage, splines" = list(sets = 600, run = function() one_stage(splines)),
  "one stage, learner_gam()" = list(sets = 100, run = function() one_stage(learner_gam())),
  "two stages, splines" = list(sets = 500, run = function() two_stages(1)),
  "two stages, splines, no effect" = list(sets = 200, run = function() two_stages(0))
)
coverage <- over(list(process = names(studies)), function(process) {
  study <- studies[[process]]
  values <- repeated(study$sets, 0, function() quiet(study$run()))
  strategy <- factor(values$strategy, unique(values$strategy))
  by_strategy <- function(x, f = mean) as.vector(tapply(x, strategy, f))
  data.frame(
    strategy = levels(strategy), sets = study$sets, truth = by_strategy(values$truth),
    mean = by_strategy(values$estimate), sd = by_strategy(values$estimate - values$truth, sd),
    std.error = by_strategy(values$std.error),
    coverage = 100 * by_strategy(between(values$truth, values$conf.low, values$conf.high))
  )
})
store(coverage, "crossfit-value")
require_that(
  coverage$coverage[coverage$strategy == "partial rule" & coverage$sets >= 500] >= 93,
  "in the large studies, a learnt rule's value is covered at least 93% of the time"
)
require_that(
  coverage$coverage >= 95 - 300 * sqrt(0.95 * 0.05 / coverage$sets),
  "no coverage is over three Monte Carlo errors below 95%"
)
