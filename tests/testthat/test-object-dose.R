doses <- process_model("dose", 500)

# A dose, arms, and a dose again, of which the last has only some patients.
mixed <- withr::with_seed(2, {
  d <- cbind(process_model("dose", 240)$data, X2 = coin(240), Z2 = rnorm(240), B = factor(sample(3, 240, TRUE)))
  d$E <- rnorm(240, 2 + 0.3 * d$Z2 + 0.1 * d$D)
  d$Y <- d$Y + (d$B == 2) * (2 * d$X2 - 1) + d$E * (2 + d$X2 + 0.5 * d$Z2) - 0.5 * d$E^2
  list(
    outcome = "Y", treatment = list(dose(D) ~ X + Z, B ~ D, dose(E, c(0, 6), curvature = ~1) ~ Z2 + D),
    treatment_free = list(~ X + Z, ~ X2 + D * X, ~ X2 + Z2 + D * X + B), blip = list(~ X + Z, ~X2, ~ X2 + Z2),
    tailor = list(~X, ~X2, ~X2), eligible = list(NULL, NULL, ~ Z > -0.5), data = d
  )
})

test_that("a dose gives the reference values, named as lm() would", {
  expect_reference_values("dose")
  expect_named(coef(fit_with(doses)), c("D", "D:X", "I(D^2)", "I(D^2):X"))
  expect_same_fit(fit_with(doses, method = "integrate_gest"), fit_with(doses, method = "ce_gest"))
})

test_that("its own curvature is that of a weighted regression, at any scale of dose", {
  for (shift in c(0, 1000)) {
    d <- transform(doses$data, D = 100 * (D + shift))
    model <- lm(D ~ X + Z, d)
    d$w <- dnorm(d$D, mean(d$D), sqrt(mean((d$D - mean(d$D))^2))) / dnorm(resid(model), 0, sqrt(mean(resid(model)^2)))
    expected <- lm(Y ~ D * (X + Z) + I(D^2), d, weights = w, tol = 1e-12)
    fit <- fit_with(doses, data = d, treatment = dose(D, curvature = ~1) ~ X + Z)
    expect_named(coef(fit), c("D", "D:X", "I(D^2)"))
    expect_equal(coef(fit, which = "full"), coef(expected)[c("D", "D:X", "D:Z", "I(D^2)")], tolerance = 1e-6)
    expect_within(fitted(fit), fitted(expected), 1e-6)
    expect_identical(coef(quietly(update(fit, treatment = . ~ . + 1))), coef(fit))
  }
})

test_that("the sandwich is the numerical derivative, and a replicate a fresh fit", {
  skip_on_cran()
  for (method in all_methods) {
    expect_differentiated(fit_with(mixed, method = method, density = "marginal", variance = "sandwich"))
    expect_fresh_replicates(mixed, method = method, treatment = replace(mixed$treatment, 1, list(doses$treatment)))
  }
  skip_if_not_installed("survival")
  model <- with_columns(process_model("dose", 150), seen = seq_along(Y) %% 4 > 0)
  for (censoring in list(censoring_weights(~ Z + D), censoring_aft())) {
    expect_differentiated(fit_with(model, outcome = ~ survival::Surv(exp(Y / 4), seen), censoring = censoring))
  }
})

test_that("the best dose is the best on a grid, and its interval is where the curve could be flat", {
  new <- data.frame(X = 0:1)
  grid <- seq(0, 10, by = 0.001)
  for (maximize in c(FALSE, TRUE)) {
    fit <- fit_with(doses, maximize = maximize)
    for (x in 0:1) {
      curve <- predict(fit, data.frame(X = rep(x, length(grid))), dose = grid)
      expect_within(predict(fit, new)[x + 1], grid[which.max(if (maximize) curve else -curve)], 0.001)
    }
  }
  limits <- predict(fit, new, interval = "confidence")
  for (dose in limits[2, 2:3]) {
    slope <- c(1, 1, 2 * dose, 2 * dose)
    expect_equal(abs(sum(slope * coef(fit))) / sqrt(drop(slope %*% vcov(fit) %*% slope)), qt(0.975, df.residual(fit)))
  }
  expect_equal(pats_effects(fit)$dose.high, limits[, "upr"])
  expect_equal(pats_effects(fit)$estimate, predict(fit, new, type = "blip"))
  gain <- predict(fit, new, dose = 5) - predict(fit, new, dose = 3)
  expect_equal(pats_effects(fit, contrast = c(5, 3))$estimate, gain)
  fit <- pats_bootstrap(fit, 200, seed = 1)
  vertices <- -0.5 * fit$inference$replicates[, 1] / fit$inference$replicates[, 3]
  expect_within(predict(fit, new, interval = "confidence")[1, 2:3], quantile(vertices, c(0.025, 0.975)), 1e-9)
})

test_that("everything that reads a fit works", {
  skip_on_cran()
  expect_readable(fit_with(doses))
  expect_readable(fit_with(mixed, method = "integrate_gest", density = "marginal"))
  expect_snapshot(fit_with(doses), cran = TRUE)
  expect_snapshot(fit_with(doses, tailor = ~Z), cran = TRUE)
  truth <- c(D = 1.6, "D:X" = 1.2, "I(D^2)" = -0.2, "I(D^2):X" = 0)
  study <- pats_study(
    "ce_gest", n = 500, replications = 20, generator = shared_processes()$dose_process$draw, truth = truth,
    model = doses[1:5], seed = 1
  )
  expect_lt(max(abs(study$bias) / study$bias_mcse), 4)
  expect_within(study$expected_loss[1], 0.01, 0.01)
})

test_that("a best dose that the data do not support is named", {
  loud <- function(...) fit_with(doses, ..., quiet = FALSE)
  expect_silent(loud())
  expect_report(loud(treatment = dose(D, c(0, 6)) ~ X + Z), "pats_warning_dose_range")
  expect_report(loud(maximize = FALSE), "pats_warning_dose_curve")
  far <- transform(doses$data, Y = Y + 2.4 * D)
  expect_report(loud(data = far, treatment = dose(D, c(0, 20)) ~ X + Z), "pats_warning_dose_support")
  confounded <- with_columns(doses, W = D + withr::with_seed(1, rnorm(500, sd = 0.5)))
  expect_true(warns(loud(data = confounded$data, treatment = dose(D) ~ W), "pats_warning_dose_weights"))
  expect_report(loud(data = transform(doses$data, D = replace(D, 1:3, 999))), "pats_warning_dose")
})

test_that("what is not a dose is refused", {
  expect_report(fit_with(doses, treatment = D ~ X), "pats_error_treatment")
  expect_report(fit_with(doses, treatment = dose(+(D > 5)) ~ Z), "pats_error_treatment")
  expect_report(fit_with(doses, treatment = dose(D, rnage = 1:2) ~ Z), "pats_error_treatment")
  expect_report(fit_with(doses, treatment = dose(D, c(10, 0)) ~ Z), "pats_error_argument")
  expect_report(fit_with(doses, treatment = dose(D, curvature = ~ X:Z) ~ Z), "pats_error_formula")
  expect_report(fit_with(doses, propensity = 0.5), "pats_error_propensity")
  expect_error(fit_with(with_columns(doses, D = paste(round(D), "mg"))), "must be numeric", class = "pats_error_text")
  expect_error(fit_with(with_columns(doses, W = 2 * D), treatment = dose(D) ~ W), "perfectly", class = "pats_error")
  expect_report(predict(fit_with(clinic()), dose = 1), "pats_error_argument")
})
