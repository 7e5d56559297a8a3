curved <- withr::with_seed(1, local({
  d <- data.frame(X = rbinom(500, 1, 0.5), Z = runif(500, -2, 2), W = rnorm(500), V = rexp(500), w = runif(500, 0.5, 2))
  d$A <- rbinom(500, 1, plogis(d$Z^2 / 2 + d$W / 2 - 0.7))
  transform(d, Y = sin(2 * Z) + W + A * X + rnorm(500))
}))
predictors <- curved[c("X", "Z", "W", "V")]
trained <- function(learner, y, weights = rep(1, 500), family = "gaussian", x = predictors, rows = 1:400) {
  learner$predict(learner$fit(x[rows, , drop = FALSE], y[rows], weights[rows], family), x[-rows, , drop = FALSE])
}

test_that("the additive models are those of mgcv::gam() by REML", {
  skip_on_cran()
  skip_if_not_installed("mgcv")
  by_mgcv <- function(y, family, weights = rep(1, 500)) {
    d <- cbind(predictors, y = y, weights = weights / mean(weights[1:400]))
    formula <- y ~ X + s(Z, bs = "cr") + s(W, bs = "cr") + s(V, bs = "cr")
    model <- mgcv::gam(formula, family, d[1:400, ], weights = weights, method = "REML")
    predict(model, d[-(1:400), ], type = "response", se.fit = TRUE)
  }
  expect_near <- function(own, theirs) expect_lt(max(abs(own - theirs$fit) / theirs$se.fit), 0.25)
  expect_near(trained(learner_gam(), curved$Y), by_mgcv(curved$Y, "gaussian"))
  expect_near(trained(learner_gam(), curved$Y, curved$w), by_mgcv(curved$Y, "gaussian", curved$w))
  expect_near(trained(learner_gam(), curved$A, family = "binomial"), by_mgcv(curved$A, "binomial"))
  expect_near(trained(learner_gam(), curved$A, curved$w, "binomial"), by_mgcv(curved$A, "quasibinomial", curved$w))
  # With an argument, the model is mgcv's own.
  expect_within(trained(learner_gam(method = "REML"), curved$Y), c(by_mgcv(curved$Y, "gaussian")$fit), 1e-8)
})

test_that("with nothing to smooth they are lm() and glm(), whatever the units or the collinear columns", {
  skip_if_not_installed("mgcv")
  d <- transform(curved, Z = round(Z))
  x <- with(d, data.frame(X, Z = 1e9 + 1e3 * Z, other = 1 - X, constant = 1))
  linear <- predict(lm(Y ~ X + Z, d[1:400, ], weights = w), d[-(1:400), ])
  expect_within(trained(learner_gam(), d$Y + 1e6, d$w, x = x) - 1e6, unname(linear), 1e-6)
  logistic <- predict(glm(A ~ X + Z, binomial, d[1:400, ]), d[-(1:400), ], type = "response")
  expect_within(trained(learner_gam(), d$A, family = "binomial", x = x), unname(logistic), 1e-4)
  expect_within(trained(learner_gam(), 2 * curved$Z - curved$W), with(curved, 2 * Z - W)[-(1:400)], 1e-6)
})

test_that("too few patients get a ridge regression, at the penalty that REML prefers", {
  skip_if_not_installed("mgcv")
  rows <- 1:12
  expect_condition(own <- trained(learner_gam(), curved$Y, rows = rows), class = "pats_simpler_model")
  x <- scale(predictors, colMeans(predictors[rows, ]), apply(predictors[rows, ], 2, sd))
  y <- curved$Y[rows] - mean(curved$Y[rows])
  minus_reml <- function(lambda) {
    covariance <- diag(12) + tcrossprod(x[rows, ]) / lambda
    11 * log(sum(y * solve(covariance, y))) + c(determinant(covariance)$modulus)
  }
  lambda <- optimize(minus_reml, c(1, 1000))$minimum
  ridge <- mean(curved$Y[rows]) + x[-rows, ] %*% solve(crossprod(x[rows, ]) + diag(lambda, 4), crossprod(x[rows, ], y))
  expect_within(own, c(ridge), 0.02)
})

test_that("a fit with ten treated patients says that it used a simpler model, on any back end", {
  skip_on_cran()
  skip_if_not_installed("mgcv")
  d <- curved[c(which(curved$A == 0)[1:60], which(curved$A == 1)[1:10]), ]
  fit <- function(covariates = ~ X + Z + W + V, treatment = A ~ X, ...) {
    pats_crossfit(Y, treatment, covariates, ~1, d, seed = 1, ...)
  }
  expect_report(fit(), "pats_message_simpler_model")
  expect_report(fit(~W, A ~ Z + W + V + w), "pats_message_simpler_model")
  expect_message(fit(learner = learner_gam(select = TRUE)), class = "pats_message_simpler_model")
  expect_silent(fit(~W))
  expect_lt(abs(coef(quietly(fit())) - 0.5), 3 * sqrt(vcov(quietly(fit()))))
  rare <- transform(curved, Y = as.numeric(Y > 3))
  expect_report(pats_crossfit(Y, A ~ X, ~ Z + W + V, ~1, rare, seed = 1), "pats_message_simpler_model")
  local_workers()
  expect_message(elsewhere <- fit(parallel = "future"), "5 of 5 folds", class = "pats_message_simpler_model")
  expect_identical(coef(elsewhere), coef(quietly(fit())))
})

test_that("a model that cannot be solved is left to mgcv", {
  skip_on_cran()
  skip_if_not_installed("mgcv")
  failing <- learner_gam()
  environment(failing$fit)$reml_regression <- function(...) chol(matrix(-1))
  for (family in c("gaussian", "binomial")) {
    expect_identical(
      trained(failing, curved$A, family = family), trained(learner_gam(method = "REML"), curved$A, family = family)
    )
  }
  environment(failing$fit)$reml_regression <- function(...) stop("out of time")
  expect_error(trained(failing, curved$Y), "out of time")
})

test_that("a saved learner needs no function of a later version of the package", {
  skip_if_not_installed("mgcv")
  sealed <- seal_learners(read_learners(learner_gam()))$outcome
  for (copy in c(as.list(environment(sealed$fit)), as.list(environment(sealed$predict)))) {
    if (is.function(copy)) {
      expect_identical(intersect(called_in(body(copy)), ls(asNamespace("pats"))), character())
    }
  }
  expect_identical(trained(sealed, curved$Y), trained(learner_gam(), curved$Y))
})
