# Coverage of a rule's value under a budget, and of its gain over treating the same share at random.

source("validation/common.R")

# The effect given `age` and `group`. `z` confounds, and modifies the effect too, but the rules cannot see it.
effects <- list(
  linear = function(d) 0.3 + 0.6 * d$age, groups = function(d) c(1.2, 0.6, 0.2, -0.5)[d$group],
  "linear, one effect" = function(d) rep(0.4, nrow(d)), "groups, one effect" = function(d) rep(0.4, nrow(d)),
  "linear, no effect" = function(d) rep(0, nrow(d))
)
draw <- function(n, effect, modified) {
  d <- data.frame(age = rnorm(n), group = factor(sample(4, n, TRUE)), z = rnorm(n))
  d$A <- coin(n, 0.5 * d$z + 0.3 * d$age)
  d$Y <- d$z + 0.5 * d$age + d$A * (effect(d) + 0.3 * modified * d$z) + rnorm(n)
  d
}
set.seed(0)
population <- expand.grid(age = qnorm(ppoints(2000)), group = factor(1:4))
budgets <- c(0.1, 0.4)
x <- ~ age + group + z

# The true gain over treating no one, if the fitted rule ranks the population and treats at most a share of it.
true_gain <- function(fit, effect, budget) {
  blips <- round(predict(fit, population, type = "blip"), 9)
  cut_off <- max(0, quantile(blips, 1 - budget, type = 1))
  fraction <- if (cut_off > 0) (budget - mean(blips > cut_off)) / mean(blips == cut_off) else 0
  mean(((blips > cut_off) + fraction * (blips == cut_off)) * effect)
}

result <- over(list(method = c("ce_dwols", "aipw_dwols"), study = names(effects)), function(method, study) {
  effect <- effects[[study]](population)
  draws <- repeated(1000, 0, function() {
    d <- draw(1000, effects[[study]], study %in% c("linear", "groups"))
    fit <- quiet(pats(Y, A ~ age + z, x, x, if (startsWith(study, "linear")) ~age else ~group, d, method = method))
    value <- quiet(pats_value(fit, 5, budget = budgets))
    rule <- value[value$strategy == "partial rule", ]
    random <- value[value$strategy == "random allocation", ]
    gain <- vapply(budgets, true_gain, numeric(1), fit = fit, effect = effect)
    c(
      between(gain, rule$conf.low, rule$conf.high), between(gain, rule$gain.low, rule$gain.high),
      between(gain - budgets * mean(effect), random$difference.low - 1e-12, random$difference.high + 1e-12)
    )
  })
  data.frame(budget = budgets, matrix(100 * colMeans(draws), 2, dimnames = list(NULL, c("value", "gain", "qini"))))
})
store(result, "budget")
coverage <- as.matrix(result[c("value", "gain", "qini")])
modified <- result$study %in% c("linear", "groups")
require_that(between(coverage[modified, ], 93, 98), "for a linear rule and for groups, the intervals cover 93 to 98%")
require_that(coverage[!modified, ] >= 93, "with no effect modification they cover at least 93%")
