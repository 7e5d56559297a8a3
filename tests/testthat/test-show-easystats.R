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

expect_ggeffects <- function(fit, terms, expected, ...) {
  for (tool in list(ggeffects::ggpredict, ggeffects::ggemmeans)) {
    table <- as.data.frame(suppressMessages(tool(fit, terms, ...)))
    limits <- c("conf.low", "conf.high")
    testthat::expect_equal(table[c("predicted", limits)], expected[c("estimate", limits)], ignore_attr = TRUE)
  }
}

test_that("ggeffects gives effects, at the level and stage asked for", {
  skip_on_cran()
  skip_if_not_installed("ggeffects")
  skip_if_not_installed("emmeans")
  for (outcome in c(~ log(time), ~ sqrt(time))) {
    fit <- fit_with(clinic(), outcome = outcome, tailor = ~ splines::ns(age, 2))
    expect_ggeffects(fit, "age [50,70]", pats_effects(fit, data.frame(age = c(50, 70)), level = 0.8), ci.lvl = 0.8)
  }
  expect_error(ggeffects::ggpredict(fit, "age", interval = "prediction"), class = "pats_error_argument")

  fit <- fit_with(process_model("arms", 400))
  expect_ggeffects(fit, c("X1", "A1"), pats_effects(fit, stage = 1))
  expect_ggeffects(fit, "X2", pats_effects(fit, stage = 2), stage = 2)
  expect_error(ggeffects::ggpredict(fit, "X2"), "Check `stage`", class = "pats_error_unknown_column")

  fit <- fit_with(process_model("dose", 400))
  expect_ggeffects(fit, "X", pats_effects(fit, contrast = c(4, 0)), condition = c(D = 4))
  withr::local_seed(1)
  fit <- fit_with(clinic(), tailor = rule_tree(~ sex + age, depth = 1, holdout = 0.5))
  expect_ggeffects(fit, "leaf", pats_effects(fit))
  fit <- fit_with(visits_model(200, 3), blip = ~ symptom + previous(A), tailor = ~ previous(A))
  expect_ggeffects(fit, "previous(A)", pats_effects(fit))
})
