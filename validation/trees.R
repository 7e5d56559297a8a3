# Trees: their regret, and the coverage of their value and of their held-out leaves.

source("validation/common.R")

sets <- 400

# Each study draws patients, and gives for any patients each stage's true effects, a column an arm.
one_stage <- function(strength) {
  draw <- function(n) {
    own <- shared$stepped(n)
    d <- own$arguments$data
    gain <- own$effects(d)[cbind(seq_len(n), d$A)] + 0.3 * d$Z * (d$A == "drug")
    replace(d, "Y", list(d$Y - (1 - strength) * gain))
  }
  effects <- function(d, stage) strength * shared$stepped(10)$effects(d)
  list(
    draw = draw, effects = effects, base = 1.2, tailor = list(~ age + marker + bmi),
    arguments = shared$stepped(10)$arguments[c("outcome", "treatment", "treatment_free", "blip")]
  )
}
two_stages <- local({
  effects <- function(d, stage) {
    cbind(0, if (stage == 1) ifelse(d$X1 > 0 & d$W < 0.5, 0.8, -0.5) else ifelse(d$X2 > 0.3, 0.8, -0.6))
  }
  draw <- function(n) {
    d <- data.frame(X1 = rnorm(n), W = rnorm(n), X2 = rnorm(n), Z = rnorm(n))
    d <- transform(d, A1 = shared$coin(0.4 * X1), A2 = shared$coin(0.4 * Z - 0.3 * X2))
    transform(d, Y = X1 + Z + A1 * effects(d, 1)[, 2] + A2 * effects(d, 2)[, 2] + rnorm(n))
  }
  list(
    draw = draw, effects = effects, base = 0, tailor = list(~ X1 + W, ~ X2 + W),
    arguments = list(
      outcome = ~Y, treatment = list(A1 ~ X1, A2 ~ X2 + Z), treatment_free = list(~ X1 + W, ~ A1 * X1 + X2 + Z + W),
      blip = list(~ X1 + W, ~ X2 + W)
    )
  )
})
studies <- list(stepped = one_stage(1), "no effect" = one_stage(0), "two stages" = two_stages)

result <- over(list(study = names(studies)), function(study) {
  own <- studies[[study]]
  set.seed(0)
  population <- own$draw(20000)
  stages <- seq_along(own$tailor)
  effects <- lapply(stages, own$effects, d = population)
  gained <- function(fit) {
    sum(sapply(stages, function(j) {
      arm <- predict(fit, population, j)
      mean(effects[[j]][cbind(seq_along(arm), if (is.factor(arm)) as.integer(arm) else arm + 1)])
    }))
  }
  best <- sum(sapply(effects, function(x) mean(apply(x, 1, max))))
  draws <- repeated(sets, 0, function() {
    d <- own$draw(1000)
    fit <- function(tailor) quiet(do.call(pats_aipw_dwols, c(own$arguments, list(tailor = tailor, data = d))))
    tree <- fit(lapply(own$tailor, rule_tree))
    value <- quiet(pats_value(tree))[1, ]
    held <- fit(lapply(own$tailor, rule_tree, holdout = 0.5))
    covered <- unlist(lapply(stages, function(j) {
      leaf <- pats:::leaf_at(held, j, population, nrow(population))
      truth <- c(rowsum(effects[[j]][, -1], leaf) / tabulate(leaf))
      between(truth, confint(held, stage = j)[, 1], confint(held, stage = j)[, 2])
    }))
    c(
      regret = best - gained(tree), line_regret = best - gained(fit(own$tailor)),
      value_coverage = 100 * between(own$base + gained(tree), value$conf.low, value$conf.high),
      leaf_coverage = 100 * mean(covered)
    )
  })
  as.data.frame(t(colMeans(draws)))
})
store(result, "trees")
require_that(result$regret[result$study == "stepped"] <= 0.05, "on stepped() the tree's regret is at most 0.05")
require_that(result$value_coverage >= 93, "the interval covers the fitted tree's true value at least 93% of the time")
require_that(result$leaf_coverage >= 93, "and so do those of the held-out leaves")
