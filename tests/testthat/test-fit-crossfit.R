bent <- process_model("bent", 400, "both")$data
crossfit <- function(learner = learner_glm(), ..., data = bent) {
  quietly(pats_crossfit("Y", A ~ X + Z + W, ~ X + Z + W, ~X, data, learner, ...))
}

test_that("two stages come out as in plain R, with weights and clusters", {
  skip_on_cran()
  d <- transform(process_model("dropout", 900)$data, w = 1:3, id = rep(1:300, each = 3))
  d <- d[!is.na(d$Y), ]
  fit <- pats_crossfit(
    Y, list(A1 ~ Z1, A2 ~ Z2), list(~ X1 + Z1, ~ X2 + Z2 + A1), list(~X1, ~X2), d, learner_glm(), 3,
    weights = w, cluster = id, seed = 1, bound = 0
  )
  fold <- draw_folds(fit, 3, private_stream(1)(sample.int(.Machine$integer.max, 1)))
  expect_true(all(tapply(fold, d$id, function(x) all(x == x[1]))))
  scores <- function(treatment, outcome) {
    a <- d[[all.vars(treatment)[1]]]
    sapply(0:1, function(arm) {
      score <- numeric(nrow(d))
      for (k in 1:3) {
        p <- predict(do.call(glm, list(treatment, binomial, d, d$w, fold != k)), d, type = "response")
        mean <- predict(do.call(lm, list(outcome, d, fold != k & a == arm, d$w)), d)
        score[fold == k] <- (mean + (a == arm) * (d$Y - mean) / dbinom(a, 1, p))[fold == k]
      }
      score
    })
  }
  later <- scores(A2 ~ Z2, Y ~ X2 + Z2 + A1)
  second <- lm(later[, 2] - later[, 1] ~ X2, d, weights = w)
  d$Y <- ifelse(fitted(second) > 0, later[, 2], later[, 1])
  first <- lm(scores(A1 ~ Z1, Y ~ X1 + Z1) %*% c(-1, 1) ~ X1, d, weights = w)
  expect_within(coef(fit), c(coef(first), coef(second)), 1e-6)
  influence <- rowsum(d$w * resid(second) * model.matrix(second), d$id) %*% summary(second)$cov.unscaled
  expect_within(vcov(fit, 2), crossprod(influence), 1e-6)
})

test_that("each learner comes near the truth where it can", {
  skip_on_cran()
  for (package in c("mgcv", "glmnet", "ranger")) skip_if_not_installed(package)
  withr::local_seed(1)
  d <- transform(pats_simulate(1500), Z = rnorm(1500), w = 1:2)
  for (learner in list(learner_gam(), learner_glmnet(), learner_ranger(num.trees = 50))) {
    fit <- pats_crossfit(Y, A ~ X1 + X2, ~ X1 + X2 + Z, ~X1, d, learner, 2, weights = w)
    expect_lt(max(abs(coef(fit) - c(1.25, -1)) / sqrt(diag(vcov(fit)))), 3)
  }
  fit <- crossfit(learner_gam(), data = process_model("bent", 4000, "both")$data)
  expect_within(coef(fit), c(1 / 3, 1), 0.25)
})

test_that("arms, eligibility and known propensities work, and so do the fit's methods", {
  skip_on_cran()
  model <- process_model("arms", 6000)
  fit <- quietly(pats_crossfit(
    Y, model$treatment, model$treatment_free, model$tailor, model$data, learner_glm(),
    eligible = list(NULL, ~ Z1 > -2), propensity = list(NULL, ~ plogis(-0.3 + 0.5 * X2 + 0.6 * Z2)),
    repeats = 2, seed = 1
  ))
  expect_lt(max(abs(coef(fit) - c(0.9, -0.6, -0.5, 1.2, NA, 1.6)) / sqrt(diag(vcov(fit))), na.rm = TRUE), 3)
  withr::local_pdf(NULL)
  for (j in 1:2) {
    for (type in c("blip", "overlap", "balance", "residuals")) plot(fit, type, j)
    expect_identical(augment(fit, stage = j)$.recommendation, predict(fit, stage = j))
  }
  expect_output(print(summary(fit)), "regression on 5 folds, 2 times")
  expect_identical(c(nrow(pats_effects(fit)), nrow(tidy(fit)), glance(fit)$nobs), c(6L, 6L, 6000L))
  expect_identical(coef(quietly(update(fit))), coef(fit))
  for (refit in list(pats_bootstrap, pats_adaptive_bootstrap, pats_check_blip)) {
    expect_error(refit(fit), "cross-fitted", class = "pats_error_crossfit")
  }
  expect_report(confint(fit, type = "jackknife"), "pats_error_crossfit")
  expect_report(coef(fit, which = "full"), "pats_error_crossfit")
})

test_that("set.seed() governs a random learner, whatever the back end, and no model is kept", {
  skip_on_cran()
  skip_if_not_installed("future")
  bulky <- function(x, y) list(mean(y) + rnorm(1, sd = 0.01), runif(1e5))
  noisy <- learner(bulky, function(model, x) rep(model[[1]], nrow(x)))
  seeded <- function(...) withr::with_seed(5, crossfit(noisy, ...))
  fit <- seeded()
  expect_lt(length(serialize(fit, NULL)), 2e5)
  expect_false(identical(coef(fit), coef(crossfit(noisy, seed = 1))))
  local_workers()
  expect_identical(coef(seeded(parallel = "future")), coef(fit))
  expect_identical(coef(crossfit(seed = 1, parallel = "future")), coef(crossfit(seed = 1)))
  failing <- learner(function(x, y) stop("no"), identity)
  expect_error(crossfit(failing, parallel = "future"), "fold .* failed: no", class = "pats_error_learner")
})

test_that("a learner that misbehaves is named, with its stage and fold", {
  skip_on_cran()
  giving <- function(value) learner(function(x, y) NULL, function(model, x) rep_len(value, nrow(x)))
  expect_report(crossfit(learner(function(x, y) stop("100% {broken}"), identity)), "pats_error_learner")
  expect_report(crossfit(giving(NA_real_)), "pats_error_learner")
  expect_report(crossfit(giving(1.5)), "pats_error_learner")
  expect_report(crossfit(learner(function(x, y) NULL, function(model, x) 1:2)), "pats_error_learner")
  expect_report(crossfit(giving(0.5), weights = 1 + bent$X), "pats_error_learner")
  expect_report(crossfit(giving(0), bound = 0), "pats_error_learner")
  expect_report(pats_crossfit(Y, A ~ Z, ~Z, ~X, bent, giving(c(0.001, 0.5))), "pats_warning_bounded")
  expect_report(crossfit("gam"), "pats_error_argument")
  expect_report(crossfit(balance = "iptw"), "pats_error_argument")
  expect_report(crossfit(repeets = 2), "pats_error_argument")
  expect_report(check_installed("not.a.package", "for a learner"), "pats_error_package")
})
