run_script <- function(model, ...) {
  quietly(PATS(
    partial.blip.mod = model$tailor, full.blip.mod = model$blip, full.treat.mod = model$treatment,
    tf.mod = model$treatment_free, data = model$data, ...
  ))
}

test_that("each method gives the plain-R estimates, by stage", {
  model <- two_stage()
  for (method in c("ce dwols", "ce gest", "iptw dwols", "iptw gest")) {
    result <- run_script(
      model, outcome = Y, method = method, weight = "iptw", partial.treat.mod = list(A1 ~ X11, A2 ~ X21)
    )
    reference <- reference_with(model, method = sub(" ", "_", method), balance = "iptw", pseudo_outcome = "published")
    adaptive <- reference_with(model, method = sub(".* ", "ats_", method), balance = "iptw")$blips
    expect_within(unlist(result$psi), reference$coefficients, 1e-8)
    expect_equal(result$opt.treat, lapply(reference$blips, function(blip) as.numeric(blip > 0)))
    gains <- Map(
      function(partial, a, full) pmax(partial, 0) - a * full, reference$blips, model$data[c("A1", "A2")], adaptive
    )
    expect_within(result$regret, gains[[1]] + gains[[2]], 1e-8)
  }
  expect_identical(result$opt.Y, model$data$Y + result$regret)
  expect_named(result$psi[[2]], c("(Intercept)", "X21"))
  expect_length(result$covmat, 0)
})

test_that("variables are found without data, and the outcome column without its argument", {
  model <- two_stage()
  expected <- run_script(model, outcome = Y)
  found <- with(model$data, quietly(PATS(
    Y, list(~X11, ~X21), list(~ X11 + X12, ~ X21 + X22), NULL, list(A1 ~ X11 + X12, A2 ~ X21 + X22 + X11 + X12 + A1),
    list(~ X11 + X12, ~ A1 * (X11 + X12 + X21) + X22)
  )))
  expect_equal(found, expected)
  expect_equal(run_script(with_columns(model, outcome = Y)), expected)
  expect_error(run_script(with_columns(model, X12 = replace(X12, 1, NA)), outcome = Y), class = "pats_error_missing")
})

test_that("both bootstraps fill in their fields", {
  model <- two_stage()
  fixed <- withr::with_seed(1, run_script(model, outcome = Y, var.estim = "bootstrap", B = 50.5, M = 250))
  expect_equal(
    fixed$covmat[[2]], withr::with_seed(1, vcov(pats_bootstrap(fit_with(model), 50, 250), 2)), ignore_attr = TRUE
  )
  expect_identical(dim(fixed$psi.boot[[1]]), c(50L, 2L))
  adaptive <- withr::with_seed(1, run_script(model, outcome = Y, var.estim = "adapt"))
  inference <- withr::with_seed(1, pats_adaptive_bootstrap(fit_with(model), 200, 200, calibration = "basic"))$inference
  expect_identical(unname(adaptive[c("nonreg", "M", "alpha")]), unname(inference[c("nonregularity", "m", "alpha")]))
})
