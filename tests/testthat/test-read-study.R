test_that("ineligible patients may lack a stage, and stay in the others", {
  skip_on_cran()
  withr::local_seed(1)
  model <- with_columns(random_design(3), second = w > 0.9)
  model$treatment_free[[3]] <- model$blip[[3]] <- ~ t3 + g3 + m3
  model[c("treatment", "tailor")] <- list(
    replace(model$treatment, 3, list(a3 ~ t3 + m3)), replace(model$tailor, 3, list(~t3))
  )
  model$data[!model$data$second, c("t2", "g2", "m2", "a2")] <- NA
  model$eligible <- list(NULL, "second", NULL)
  for (method in all_methods) {
    for (density in c("empirical", "marginal")) {
      fit <- fit_with(model, method = method, density = density)
      expect_within(coef(fit), reference_with(model, method = method, density = density)$coefficients, 1e-8)
    }
  }
  expect_identical(nobs(fit), 400L)
  expect_identical(is.na(predict(fit, stage = 2)), !model$data$second)
  expect_identical(is.na(residuals(fit, stage = 2)), !model$data$second)
  expect_same_fit(fit_with(model, eligible = list(TRUE, ~ !is.na(a2), NULL)), fit_with(model))
  expect_same_fit(fit_with(model, eligible = quote(list(NULL, w > 0.9, NULL))), fit_with(model))

  options <- list(
    model, method = "integrate_gest", density = "kernel", tailor = list(~t1, ~m2, ~t3), bandwidth = c(m2 = 0.5)
  )
  fit <- pats_bootstrap(do.call(fit_with, options), 5, seed = 1)
  expect_within(
    predict(fit, model$data, 2, "blip")[model$data$second], do.call(reference_with, options)$blips[[2]], 1e-8
  )
  fresh <- do.call(fit_with, c(options, list(data = model$data[resampled_rows(fit, 5), ])))
  expect_within(fit$inference$replicates[5, ], coef(fresh), 1e-6)
})

test_that("a known propensity replaces the model", {
  withr::local_seed(2)
  model <- with_columns(random_design(2), p = plogis(0.3 * m2), half = 0.5)
  for (method in all_methods) {
    expect_within(
      coef(fit_with(model, method = method, propensity = list(0.5, ~p))),
      reference_with(model, method = method, propensity = list("half", "p"))$coefficients, 1e-8
    )
  }
  model <- clinic()
  p <- reference_logistic(model.matrix(model$treatment, model$data), model$data$a, rep(1, 300))
  expect_within(coef(fit_with(model, propensity = p)), coef(fit_with(model)), 1e-9)
})

test_that("subset gives the fit of those rows, bases included", {
  model <- replace(clinic(), "blip", list(~ poly(age, 2) + sex + site))
  expected <- fit_with(model, data = model$data[model$data$marker > -1, ])
  expect_same_fit(fit_with(model, subset = quote(marker > -1)), expected)
  expect_same_fit(fit_with(model, subset = which(model$data$marker > -1)), expected)
  expect_same_fit(fit_with(model, subset = -which(model$data$marker <= -1)), expected)
  expect_same_fit(fit_with(model, subset = ifelse(model$data$marker > -1, TRUE, NA)), expected)
})

test_that("rows with missing values are dropped, with a report", {
  clean <- replace(clinic(), "blip", list(~ poly(age, 2) + sex + site))
  model <- with_columns(clean, age = replace(age, 1:3, NA), y = replace(y, 3:4, NaN), time = NA)
  expect_report(fit_with(model, quiet = FALSE), "pats_warning_missing")
  expect_same_fit(fit_with(model), fit_with(clean, subset = -(1:4)))
  expect_length(fitted(fit_with(model)), 296)
  padded <- fit_with(model, na.action = na.exclude)
  expect_identical(which(is.na(residuals(padded))), 1:4)
  expect_identical(which(is.na(predict(padded, interval = "confidence")[, 2])), 1:4)
  expect_report(fit_with(model, na.action = "na.fail"), "pats_error_missing")
  expect_error(fit_with(model, na.action = na.pass), class = "pats_error_missing")
  expect_report(fit_with(model, treatment = a ~ time), "pats_error_missing")
  expect_report(fit_with(with_columns(two_stage(), A2 = replace(A2, 1:40, NA)), quiet = FALSE), "pats_warning_missing")

  absorbed <- with_columns(clean, gap = replace(marker, 1:30, NA))
  expect_identical(nobs(fit_with(absorbed, treatment = a ~ is.na(gap) + ifelse(is.na(gap), 0, gap))), 300L)
})

test_that("a dot stands for the other columns, with one stage", {
  model <- clinic()
  model$data$time[1] <- NA
  dotted <- fit_with(model, treatment = a ~ . - sex - time - event, treatment_free = ~ . - time - event)
  expect_same_fit(dotted, fit_with(model))
  expect_report(fit_with(two_stage(), blip = list(~., ~X21)), "pats_error_formula")
})

test_that("what is known only later cannot be a covariate", {
  model <- two_stage()
  expect_report(fit_with(model, blip = list(~ X11 + A1, ~X21)), "pats_error_leak")
  expect_report(fit_with(model, treatment = list(A1 ~ X11 + A2, A2 ~ X21)), "pats_error_leak")
  expect_report(fit_with(model, tailor = list(~X11, ~ I(Y > 0))), "pats_error_leak")
  expect_report(fit_with(model, outcome = model$data$Y, treatment_free = list(~X11, ~Y)), "pats_error_leak")
  expect_report(fit_with(model, treatment = list(A1 ~ X11, A1 ~ X21)), "pats_error_leak")
  expect_equal(coef(fit_with(model, outcome = ~ Y - X12)), coef(fit_with(model)))
})

test_that("unusable data is refused with the cause", {
  skip_on_cran()
  model <- clinic()
  expect_report(fit_with(model, data = model$data[0, ]), "pats_error_empty")
  expect_report(fit_with(model, subset = quote(age > 200)), "pats_error_empty")
  expect_report(fit_with(model, subset = 301), "pats_error_argument")
  expect_report(fit_with(model, outcome = 1:5), "pats_error_length")
  expect_report(fit_with(model, weights = "marker"), "pats_error_weights")
  expect_report(fit_with(model, cluster = rep(1, 300)), "pats_error_cluster")
  expect_report(fit_with(model, propensity = "sex"), "pats_error_propensity")
  expect_report(fit_with(model, eligible = "age"), "pats_error_argument")
  expect_report(fit_with(model, eligible = ~ age > 200), "pats_error_empty")
  expect_report(fit_with(two_stage(), eligible = list(~ X21 == 1)), "pats_error_stages")
  expect_report(fit_with(with_columns(model, y = replace(y, 7, Inf))), "pats_error_not_finite")
  expect_report(fit_with(with_columns(model, age = replace(age, 8:9, -Inf))), "pats_error_not_finite")
  expect_report(
    fit_with(with_columns(model, age = replace(age, 8, Inf)), treatment = a ~ poly(age, 2)), "pats_error_not_finite"
  )
  expect_report(fit_with(model, treatment = a ~ log(sex)), "pats_error_not_finite")
  expect_report(fit_with(model, treatment = a ~ cut(age, c(0, 80))), "pats_error_not_finite")
})
