test_that("model_parameters() has the fit's own intervals and tests", {
  skip_on_cran()
  skip_if_not_installed("parameters")
  fit <- fit_with(two_stage(), variance = "sandwich")
  for (fit in list(fit, fit_with(clinic(), variance = "jackknife"), quietly(pats_bootstrap(fit, 30, seed = 1)))) {
    table <- parameters::model_parameters(fit, ci = 0.9)
    expect_identical(table$Parameter, names(coef(fit)))
    expect_equal(
      with(table, cbind(Coefficient, SE, CI_low, CI_high, p)),
      cbind(coef(fit), sqrt(diag(vcov(fit))), quietly(confint(fit, level = 0.9)), tidy(fit)$p.value), ignore_attr = TRUE
    )
    expect_output(print(table), "90% CI")
    expect_identical(parameters::ci(fit, 0.9)$CI_low, table$CI_low)
    expect_identical(parameters::p_value(fit)$p, table$p)
  }
  kept <- parameters::model_parameters(fit, keep = ":", drop = "^A1$", p_adjust = "bonferroni")
  expect_equal(kept$p, pmin(2 * table$p[c(2, 4)], 1))
  expect_warning(parameters::model_parameters(fit, standardize = "refit"), class = "pats_warning_unused")
  expect_warning(parameters::model_parameters(fit, exponentiate = TRUE), class = "pats_warning_exponentiate")
})

test_that("model_parameters() takes the arguments that modelsummary passes", {
  skip_on_cran()
  skip_if_not_installed("parameters")
  fit <- fit_with(clinic())
  expect_silent(table <- parameters::model_parameters(fit, ci = NULL, effects = "all", ci_random = FALSE))
  expect_equal(table$Coefficient, unname(coef(fit)))
  expect_silent(table <- parameters::model_parameters(fit, vcov = 4 * vcov(fit), ci_method = "wald"))
  expect_equal(table$SE, 2 * unname(sqrt(diag(vcov(fit)))))
  expect_warning(parameters::model_parameters(fit, ci_method = "profile"), class = "pats_warning_unused")

  skip_if_not_installed("modelsummary")
  expect_silent(table <- modelsummary::modelsummary(fit, output = "data.frame", fmt = 6, vcov = 4 * vcov(fit)))
  shown <- as.numeric(gsub("[()]", "", table[table$part == "estimates", "(1)"]))
  expect_within(shown, c(rbind(coef(fit), 2 * sqrt(diag(vcov(fit))))), 1e-6)
})

test_that("compare_parameters() sets the tables of two fits side by side", {
  skip_on_cran()
  skip_if_not_installed("parameters")
  fits <- list(large = fit_with(clinic()), small = fit_with(clinic(), tailor = ~sex))
  table <- parameters::compare_parameters(lapply(fits, parameters::model_parameters))
  expect_equal(table$Coefficient.large, unname(coef(fits$large)[table$Parameter]))
  expect_equal(table$CI_low.small, unname(confint(fits$small)[, 1][table$Parameter]))
  expect_output(print(table), "a:sitewest")
})
