codings <- list(
  c(1L, 2L), c(-1, 1), c(FALSE, TRUE), c("control", "drug"), factor(c("usual", "new"), c("unused", "usual", "new"))
)

test_that("every coding gives the same fit, and recommends in its own values", {
  model <- clinic()
  expected <- fit_with(model)
  for (coding in codings) {
    fit <- fit_with(with_columns(model, a = coding[a + 1]))
    expect_identical(coef(fit), coef(expected))
    expect_identical(predict(fit, model$data), coding[predict(expected) + 1])
    expect_output(print(fit), paste("the reference, a =", coding[1]))
  }
  expect_same_fit(fit_with(with_columns(model, dose = 20 * a), treatment = I(dose > 0) ~ age + marker + site), expected)
})

test_that("an earlier treatment is the same covariate in every coding", {
  model <- replace(two_stage(), c("blip", "tailor"), list(list(~ X11 + X12, ~ X21 + X22 + A1), list(~X11, ~ X21 + A1)))
  expected <- fit_with(model)
  for (coding in codings) {
    recoded <- with_columns(model, A1 = coding[A1 + 1])
    fit <- fit_with(recoded)
    expect_equal(coef(fit), coef(expected))
    expect_equal(predict(fit, recoded$data, 2, "blip"), predict(expected, stage = 2, type = "blip"))
  }
})

test_that("a treatment that does not vary, or is ambiguous, is refused", {
  model <- clinic()
  expect_report(fit_with(with_columns(model, a = a + sex)), "pats_error_treatment")
  expect_report(fit_with(with_columns(model, a = "drug")), "pats_error_treatment")
  expect_report(fit_with(with_columns(two_stage(), A2 = seq_along(A2))), "pats_error_treatment")
})
