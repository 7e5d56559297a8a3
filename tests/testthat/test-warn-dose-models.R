hard <- function(name) withr::with_seed(1, shared_processes()[[name]]())$arguments

says <- function(class, model, ...) {
  warns(fit_with(model, ..., quiet = FALSE), paste0("pats_warning_dose_", class))
}

test_that("the parabola's test is the robust score test of a cubic term", {
  skip_on_cran()
  model <- with_columns(process_model("dose", 300), w = 1 + (Z > 0), site = rep(1:60, 5))
  fit <- fit_with(model, weights = ~w, cluster = ~site)
  d <- cbind(model$data, all = model$data$w * equation_weights(fit, 1))
  left <- resid(lm(cbind(Y, D^3) ~ (D + I(D^2)) * (X + Z), d, weights = all))
  expect_equal(parabola_p(fit, 1), t.test(rowsum(d$all * left[, 1] * left[, 2], d$site))$p.value)
})

test_that("a plateau is found, and the advised scale mends it", {
  skip_on_cran()
  model <- hard("plateau")
  for (method in all_methods) {
    expect_true(says("parabola", model, method = method), label = method)
  }
  expect_match(scale_advice(fit_with(model), 1, ""), "log1p")
  mended <- dose(D, scale = "log1p") ~ 1
  expect_false(says("parabola", model, treatment = mended))
  expect_within(predict(fit_with(model, treatment = mended), data.frame(X = 0:1)), sqrt(20 * 1:2) - 1:2, 0.75)
  expect_identical(parabola_p(fit_with(model, data = subset(model$data, D %in% c(0, 1, 10))), 1), NA_real_)
})

test_that("a term that the curvature wrongly leaves out is named", {
  skip_on_cran()
  model <- replace(process_model("dose", 1000), "treatment", list(dose(D, curvature = ~1) ~ X + Z))
  for (method in c("ce_dwols", "ce_gest")) {
    expect_false(says("curvature", model, method = method))
    bent <- fit_with(with_columns(model, Y = Y - 0.2 * X * (D - 5)^2), method = method)
    expect_warning(report_curvature(bent, 1), "changes with `X`", class = "pats_warning_dose_curvature")
  }
})

test_that("a plateau is found under censoring, and at either stage", {
  skip_on_cran()
  model <- withr::with_seed(2, with_columns(
    hard("plateau"), seen = runif(1000) < 0.85, E = runif(1000, 0, 4), late = runif(1000) < 0.9
  ))
  two <- with_columns(model, Y = Y - (E - 2)^2)
  for (order in list(1:2, 2:1)) {
    fit <- fit_with(
      two, treatment = list(model$treatment, dose(E) ~ 1)[order], treatment_free = list(~ X + Z, ~ X + Z),
      blip = list(~X, ~X), tailor = list(~X, ~X), eligible = list(NULL, ~late)
    )
    expect_identical(c(parabola_p(fit, 1), parabola_p(fit, 2)) < 0.01, order == 1)
  }
  skip_if_not_installed("survival")
  for (censoring in list(censoring_weights(~Z, "logistic"), censoring_aft("lognormal"))) {
    timed <- function(model) says("parabola", model, outcome = ~ survival::Surv(exp(Y), seen), censoring = censoring)
    expect_true(timed(model))
    expect_false(timed(with_columns(process_model("dose", 500), seen = seq_along(Y) %% 7 > 0)))
  }
})

test_that("a dose that is not normal is named only if the estimate leans on it", {
  skip_on_cran()
  model <- hard("many_untreated")
  warning <- tryCatch(
    withCallingHandlers(fit_with(model, method = "ce_gest", quiet = FALSE), warning = function(w) {
      if (!inherits(w, "pats_warning_dose_model")) invokeRestart("muffleWarning")
    }),
    pats_warning_dose_model = conditionMessage
  )
  expect_match(warning, "start with `I(Z^2)`", fixed = TRUE)
  expect_false(says("model", model, method = "ce_gest", treatment_free = ~ X + Z + I(Z^2)))
  expect_false(says("model", hard("plateau")))
  for (method in c("ce_dwols", "ce_gest")) {
    expect_false(says("model", process_model("dose", 1000, "treatment_free"), method = method))
  }
})

test_that("heavy rows are named, and so is the cause of few degrees of freedom", {
  skip_on_cran()
  model <- with_columns(process_model("dose", 500), D = replace(D + 3 * Z, 9, 11), Z = replace(Z, 9, -0.7))
  model$data$Y[1] <- NA
  fit <- fit_with(model, na.action = na.omit)
  advice <- conditionMessage(expect_warning(report_dose_weights(fit, 1), "row 9 holds"))
  expect_match(advice, "truncate = 0.99")
  expect_match(df_note(fit, 1), "few \\(4\\).*row 9 holds")
  fit <- fit_with(model, treatment = dose(D, truncate = 0.99) ~ X + Z, na.action = na.omit)
  expect_no_warning(report_dose_weights(fit, 1))
  expect_null(df_note(fit_with(hard("plateau")), 1))
})

test_that("a best dose just past the data is not outside them", {
  d <- transform(cohort(1), mg = pmin(mg, 9.98))
  model <- list(outcome = ~ Y - 0.1 * (mg - 15)^2, treatment_free = ~X, blip = ~X, tailor = ~X, data = d)
  expect_false(says("support", model, treatment = dose(mg, c(0, 10)) ~ 1))
  expect_true(says("support", model, treatment = dose(mg, c(0, 11)) ~ 1))
})
