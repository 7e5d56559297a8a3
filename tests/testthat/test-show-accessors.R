test_that("fitted values and residuals are those of the stage's weighted regression", {
  model <- two_stage()
  d <- model$data
  fit <- fit_with(model)
  weight <- function(formula, a) abs(a - reference_logistic(model.matrix(formula, d), a, rep(1, 300)))
  second <- lm(Y ~ A1 * (X11 + X12 + X21) + A2 * (X21 + X22), d, weights = weight(model$treatment[[2]], d$A2))
  expect_within(fitted(fit, stage = 2), fitted(second), 1e-8)
  full <- predict(second, transform(d, A2 = 1)) - predict(second, transform(d, A2 = 0))
  d$pseudo <- d$Y + ((ave(full, d$X21) > 0) - d$A2) * full
  first <- lm(pseudo ~ A1 * (X11 + X12), d, weights = weight(model$treatment[[1]], d$A1))
  expect_within(residuals(fit), residuals(first), 1e-8)
  expect_identical(coef(fit, stage = 2), coef(fit)[3:4])
})

test_that("update() changes arguments, formulas and the method", {
  model <- two_stage()
  fit <- pats_bootstrap(quietly(do.call(pats_ce_dwols, model)), 20, seed = 1)
  refit <- function(...) quietly(update(fit, ...))
  expect_null(refit()$inference)
  expect_same_fit(refit(balance = "iptw"), fit_with(model, balance = "iptw"))
  expect_same_fit(refit(method = "iptw_gest"), fit_with(model, method = "iptw_gest"))
  expect_same_fit(refit(subset = X12 == 1 | X22 == 1), fit_with(model, subset = quote(X12 == 1 | X22 == 1)))
  expect_same_fit(refit(tailor = list(~ . + X12, ~1)), fit_with(model, tailor = list(~ X11 + X12, ~1)))
  expect_same_fit(
    refit(treatment = . ~ . - X12), fit_with(model, treatment = list(A1 ~ X11, A2 ~ X21 + X22 + X11 + A1))
  )
  expect_same_fit(quietly(update(fit_with(model, weights = ~ 1 + X11), weights = NULL)), fit_with(model))
  expect_report(update(fit, ~X11), "pats_error_argument")
})
