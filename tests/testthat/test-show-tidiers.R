test_that("tidy(), glance() and augment() agree with the accessors", {
  model <- with_columns(clinic(), age = replace(age, 2, NA))
  fit <- fit_with(model)
  tidied <- tidy(fit, conf.int = TRUE, conf.level = 0.9)
  expect_identical(setNames(tidied$estimate, tidied$term), coef(fit))
  expect_within(tidied$conf.low, confint(fit, level = 0.9)[, 1], 1e-12)
  expect_equal(
    glance(fit)[c("nobs", "df.residual", "inference")],
    data.frame(nobs = 299, df.residual = 287, inference = "jackknife")
  )
  expect_identical(glance(pats_bootstrap(fit, 20, seed = 1))$replicates, 20L)
  expect_equal(augment(fit)[c("y", "a", "age")], model$data[-2, c("y", "a", "age")], ignore_attr = TRUE)
  expect_identical(augment(fit)$.resid, residuals(fit))
  expect_identical(augment(fit, model$data)$.recommendation, append(predict(fit), NA, 1))
  expect_identical(augment(fit, newdata = model$data)$.blip, predict(fit, model$data, type = "blip"))
  expect_report(augment(fit, model$data[-2, ]), "pats_error_argument")
})

test_that("coeftest() works", {
  skip_if_not_installed("lmtest")
  fit <- fit_with(two_stage())
  for (fit in list(fit, fit_with(two_stage(), variance = "sandwich"))) {
    expect_equal(unname(lmtest::coeftest(fit)[, ]), unname(summary(fit)$coefficients[, -(3:4)]))
  }
})

test_that("fits on imputed data pool by Rubin's rules", {
  skip_if_not_installed("mice")
  d <- with_columns(clinic(), marker = replace(marker, 1:40, NA))$data[1:6]
  imputed <- mice::mice(d, m = 4, printFlag = FALSE, seed = 1)
  fits <- with(imputed, pats_ce_dwols(y, a ~ age + marker, ~ age + sex + marker, ~ sex + marker, ~sex))
  pooled <- summary(mice::pool(fits))
  estimates <- sapply(fits$analyses, coef)
  within <- rowMeans(sapply(fits$analyses, function(fit) diag(vcov(fit))))
  expect_within(pooled$estimate, rowMeans(estimates), 1e-12)
  expect_within(pooled$std.error, sqrt(within + 1.25 * apply(estimates, 1, var)), 1e-12)
})

test_that("tidy() uses a covariance matrix by name, or refuses it", {
  fit <- fit_with(clinic())
  expect_equal(tidy(fit, TRUE, vcov = vcov), tidy(fit, TRUE))
  wider <- tidy(fit, TRUE, vcov = 4 * vcov(fit)[4:1, c(2:4, 1)])
  expect_within(wider$std.error, 2 * sqrt(diag(vcov(fit))), 1e-12)
  expect_within(wider$conf.low, 2 * confint(fit)[, 1] - coef(fit), 1e-12)
  expect_within(wider$p.value, 2 * pt(-abs(coef(fit) / wider$std.error), df.residual(fit)), 1e-12)
  for (bad in list("HC3", diag(3), -vcov(fit), structure(diag(4), dimnames = list(letters[1:4], NULL)))) {
    expect_error(tidy(fit, vcov = bad), class = "pats_error_argument")
  }
})
