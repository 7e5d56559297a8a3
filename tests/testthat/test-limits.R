test_that("an identifier, a very wide design and too many replicates are refused", {
  model <- with_columns(
    clinic(3000), id = sprintf("P%04d", seq_along(a)), u = factor(seq_along(a) %% 50), v = factor(seq_along(a) %% 47)
  )
  expect_report(fit_with(model, treatment = a ~ age + id), "pats_error_identifier")
  expect_report(fit_with(model, treatment_free = ~ factor(marker)), "pats_error_identifier")
  expect_report(fit_with(model, treatment_free = ~ u * v), "pats_error_too_wide")

  fit <- fit_with(model)
  withr::local_options(pats.memory = 8e9)
  expect_report(pats_bootstrap(fit, 2e9, threads = 1), "pats_error_memory")
  expect_error(pats_adaptive_bootstrap(fit, 10, 2e9), class = "pats_error_memory")
  withr::local_options(pats.memory = 1e6)
  expect_report(fit_with(model, treatment = a ~ u), "pats_error_memory")
})
