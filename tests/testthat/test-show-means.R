risks <- withr::with_seed(1, {
  d <- data.frame(X = coin(1200), Z = rnorm(1200))
  d$A <- coin(1200, 0.5 * d$Z)
  transform(d, Y = coin(1200, -1 + Z + A * (X - 0.5)))
})
model <- list(outcome = "Y", treatment = A ~ Z, treatment_free = ~ X + Z, blip = ~ X + Z, tailor = ~X, data = risks)

# The mean augmented score, by arm and then by X.
augmented_means <- function(d, w = rep(1, nrow(d))) {
  p <- reference_logistic(cbind(1, d$Z), d$A, w)
  x <- function(a) cbind(1, d$X, d$Z, a, a * d$X, a * d$Z)
  beta <- lm.wfit(x(d$A), d$Y, w * abs(d$A - p))$coefficients
  scores <- sapply(0:1, function(a) x(a) %*% beta + (d$A == a) * (d$Y - x(a) %*% beta) / dbinom(a, 1, p))
  c(t(rowsum(w * scores, d$X) / drop(rowsum(w, d$X))))
}

test_that("means and ratios are those of the augmented scores, with their derivative", {
  skip_on_cran()
  d <- risks[1:200, ]
  fit <- fit_with(model, data = d, variance = "sandwich")
  means <- pats_effects(fit, scale = "mean")
  expect_identical(c(means$X, means$treatment), c(0, 0, 1, 1, 0, 1, 0, 1))
  expect_within(means$estimate, augmented_means(d), 1e-8)
  expect_within(means$std.error^2, diag(numerical_variance(function(w) augmented_means(d, w), rep(1, 200))), 1e-7)
  log_ratios <- function(w) diff(log(augmented_means(d, w)))[c(1, 3)]
  error <- sqrt(diag(numerical_variance(log_ratios, rep(1, 200))))
  ratios <- pats_effects(fit, scale = "ratio")
  expect_within(log(ratios$conf.high), log_ratios(rep(1, 200)) + qnorm(0.975) * error, 1e-5)
})

test_that("after a bootstrap they use its resamples", {
  fit <- pats_bootstrap(fit_with(model), 30, seed = 1)
  draws <- sapply(1:30, function(index) augmented_means(risks[resampled_rows(fit, index), ]))
  expect_within(pats_effects(fit, scale = "mean")$conf.low, apply(draws, 1, quantile, 0.025), 1e-6)
  lowest <- quantile(log(draws[2, ] / draws[1, ]), 0.025)
  expect_within(log(pats_effects(fit, scale = "ratio")$conf.low[1]), lowest, 1e-6)
})

test_that("their differences are the augmented effects, at every stage and with censoring", {
  skip_on_cran()
  skip_if_not_installed("survival")
  for (name in c("arms", "survival")) {
    fit <- fit_with(process_model(name, 500), method = "aipw_gest")
    means <- pats_effects(fit, scale = "mean")
    reference <- !duplicated(means[c("stage", "X1", "X2")])
    differences <- means$estimate - means$estimate[reference][cumsum(reference)]
    expect_within(differences[!reference], pats_effects(fit)$estimate, 1e-9)
  }
  colon <- subset(survival::colon, etype == 2)
  fit <- ats_dwols(Surv(time, status), rx ~ 1, ~1, ~1, colon, censoring = censoring_weights(~rx, "km", horizon = 2200))
  peer <- summary(survival::survfit(survival::Surv(time, status) ~ rx, colon), rmean = 2200)$table
  means <- pats_effects(fit, scale = "mean", type = "sandwich")
  expect_within(means$estimate, peer[, "rmean"], 1e-8)
  expect_equal(means$std.error, unname(peer[, "se(rmean)"]), tolerance = 0.005)
})

test_that("means that cannot be are named", {
  skip_on_cran()
  fit <- fit_with(model, tailor = ~Z)
  expect_report(pats_effects(fit, data.frame(Z = c(0, 5)), scale = "mean"), "pats_warning_means")
  ratios <- quietly(pats_effects(fit, data.frame(Z = c(0, -5)), scale = "ratio"))
  expect_identical(is.na(ratios$conf.low), c(FALSE, TRUE))
  expect_report(pats_effects(fit_with(process_model("dose", 100)), scale = "mean"), "pats_error_argument")
  expect_report(pats_effects(fit_with(model, tailor = ~ 0 + Z), scale = "mean"), "pats_error_formula")
})
