# CE, the augmented estimator and each learner, with every model a little wrong and with all right.

source("validation/common.R")

# Kang and Schafer's design (Statistical Science, 2007), in which the analyst sees only
# transformed covariates. Their indicator of response is the treatment here, and has no effect.
kang_schafer <- function(n) {
  z <- matrix(rnorm(4 * n), n)
  data.frame(
    X1 = exp(z[, 1] / 2), X2 = z[, 2] / (1 + exp(z[, 1])) + 10, X3 = (z[, 1] * z[, 3] / 25 + 0.6)^3,
    X4 = (z[, 2] + z[, 4] + 20)^2, A = coin(n, z %*% c(-1, 0.5, -0.25, -0.1)),
    Y = drop(210 + z %*% c(27.4, 13.7, 13.7, 13.7)) + rnorm(n)
  )
}
bent <- shared$bent_process
designs <- list(
  "bent" = list(draw = function() bent$draw(2000, "both"), x = ~ X + Z + W, blip = ~ X + Z, truth = bent$truth),
  "Kang and Schafer" = list(draw = function() kang_schafer(1000), x = ~ X1 + X2 + X3 + X4, blip = ~1, truth = 0),
  "all right" = list(
    draw = function() transform(bent$draw(2000), Y = Y - (1 + A) * Z^2 + A * Z), x = ~ X + Z + W, blip = ~ X + Z,
    truth = c(-1, 1)
  )
)
learners <- list(
  glm = learner_glm(), gam = learner_gam(), glmnet = learner_glmnet(), ranger = learner_ranger(num.trees = 100)
)
settings <- list(estimator = c("ce_dwols", "aipw_dwols", names(learners)), design = names(designs))
result <- over(settings, function(estimator, design) {
  own <- designs[[design]]
  treatment <- update(own$x, A ~ .)
  tailor <- if (length(own$truth) == 1) ~1 else ~X
  sets <- if (estimator == "gam" && design == "bent") 400 else if (estimator == "ranger") 70 else 100
  cbind(sets, summarise_draws(repeated(sets, 0, function() {
    d <- own$draw()
    fit <- quiet(if (estimator %in% names(learners)) {
      pats_crossfit(Y, treatment, own$x, tailor, d, learners[[estimator]])
    } else {
      pats(Y, treatment, own$x, own$blip, tailor, d, method = estimator)
    })
    c(coef(fit), covers(fit, own$truth))
  }), own$truth))
})
store(result, "learners")
additive <- result[result$estimator == "gam" & result$design == "bent", ]
require_that(abs(additive$bias) < 0.05, "additive models have a bias under 0.05 on the bent process")
require_that(additive$coverage >= 92, "and cover at least 92%")

set.seed(1)
fair <- transform(bent$draw(2000), A = rbinom(2000, 1, 0.5))
forest <- list(treatment = learners$ranger, outcome = learners$glm)
chances <- pats_crossfit(Y, A ~ X + Z + W, ~1, ~1, fair, forest)$stages[[1]]$propensity
require_that(between(chances, 0.3, 0.7), "a forest's propensities for a fair coin lie between 0.3 and 0.7")
