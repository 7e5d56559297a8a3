test_that("each observed profile gets its effect, interval and recommendation", {
  model <- clinic()
  fit <- pats_bootstrap(fit_with(model), 200, seed = 1)
  effects <- pats_effects(fit)
  design <- model.matrix(model$tailor, effects)
  expect_identical(effects$n, as.vector(table(model$data$site, model$data$sex)))
  expect_within(effects$estimate, design %*% coef(fit), 1e-12)
  expect_within(effects$conf.low, apply(design %*% t(fit$inference$replicates), 1, quantile, 0.025), 1e-12)
  expect_identical(effects$recommendation, as.integer(effects$estimate > 0))
  expect_equal(pats_effects(fit, type = "sandwich"), pats_effects(fit_with(model, variance = "sandwich")))
  expect_equal(pats_effects(fit, effects[2, ])$conf.high, effects$conf.high[2])
})

test_that("continuous variables are shown at their quartiles, and stages stack", {
  model <- with_columns(clinic(), stage = sex)
  effects <- pats_effects(fit_with(model, tailor = ~ stage + age))
  expect_identical(effects$age, rep(quantile(model$data$age, 1:3 / 4, type = 1, names = FALSE), 2))
  expect_identical(effects$stage.1, rep(c(0, 1), each = 3))
  expect_identical(pats_effects(fit_with(model, tailor = ~1))$n, 300L)

  stacked <- pats_effects(fit_with(with_columns(two_stage(), A2 = c("no", "yes")[A2 + 1])))
  expect_equal(stacked[1:3], data.frame(stage = c(1, 1, 2, 2), X11 = c(0, 1, NA, NA), X21 = c(NA, NA, 0, 1)))
  expect_identical(stacked$recommendation[c(1, 3)], c("0", "no"))
})
