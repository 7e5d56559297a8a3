skip_if_not_installed("survival")

colon_model <- function(censoring = censoring_augmented(horizon = 72)) {
  d <- survival::colon[survival::colon$etype == 2, ]
  d$months <- ceiling(d$time / 30.44 / 6) * 6
  list(
    outcome = ~ survival::Surv(months, status), treatment = rx ~ 1, treatment_free = ~ age + sex + node4,
    blip = ~ sex + node4, tailor = ~sex, data = d, censoring = censoring
  )
}
valued <- function(...) quietly(pats_value(..., seed = 1))

test_that("with no covariates the fixed strategies' curves are survfit()'s", {
  times <- c(0, 6, 31, 60, 72)
  for (censoring in list(censoring_weights, censoring_augmented)) {
    model <- colon_model(censoring(~ strata(rx), "km", truncate = 1, horizon = 72))
    model$data$months <- model$data$time / 30.44
    curves <- valued(fit_with(model, treatment_free = ~1, blip = ~1, tailor = ~1), times = times)
    km <- summary(survival::survfit(survival::Surv(months, status) ~ rx, model$data), times)
    fixed <- curves[endsWith(curves$strategy, "for all"), ]
    expect_within(fixed$estimate, c(t(matrix(km$surv, 5))), 1e-7)
    expect_within(fixed$std.error, c(t(matrix(km$std.err, 5))), 0.001)
  }
})

test_that("the area under each curve is the strategy's restricted mean", {
  skip_on_cran()
  expect_areas <- function(fit, step, ...) {
    curves <- valued(fit, times = seq(0, fit$censoring$horizon - step, step), ...)
    value <- valued(fit, ...)
    area <- function(x) step * rowSums(matrix(x, nrow(value)))
    expect_within(c(area(curves$estimate), area(curves$difference)), c(value$estimate, value$difference), 1e-6)
  }
  for (censoring in list(censoring_weights, censoring_augmented)) {
    model <- colon_model(censoring(~age, horizon = 72))
    expect_areas(fit_with(model), 6, rules = list(young = ~ ifelse(age < 60, "Lev+5FU", "Obs")))
  }
  grouped <- with_columns(model, w = 1 + id %% 3, site = id %% 40)
  expect_areas(fit_with(grouped, weights = ~w, cluster = ~site), 6)
  expect_areas(fit_with(model), 6, newdata = model$data[1:600, ])
  dosed <- with_columns(model, mg = id %% 11)
  expect_areas(fit_with(dosed, treatment = dose(mg, range = c(0, 10)) ~ age), 6)
  staged <- with_columns(process_model("survival", 600), time = ceiling(time))
  expect_areas(fit_with(staged), 1)
})

test_that("at the horizon a curve is the value of a fit on the survival scale", {
  fit <- fit_with(colon_model(censoring_augmented(horizon = 72, scale = "survival")))
  curves <- valued(fit, times = c(72, 1))
  expect_equal(curves[curves$time == 72, -2], valued(fit), ignore_attr = TRUE)
  expect_equal(curves$estimate[curves$time == 1], rep(1, 6))
  expect_output(print(curves), "^Survival under each strategy.*At 1 months.*At 72 months")
})

test_that("an older fit gives the times that its outcome tells of", {
  fit <- fit_with(colon_model())
  old <- replace(fit, "survival", list(NULL))
  expect_equal(valued(old, times = c(12, 66)), valued(fit, times = c(12, 66)))
  expect_error(pats_value(old, times = 72), "Refit", class = "pats_error_version")
})

test_that("times that the fit cannot speak of are refused", {
  fit <- fit_with(colon_model())
  expect_error(pats_value(fit, times = 73), "later `horizon`", class = "pats_error_horizon")
  expect_error(pats_value(fit_with(clinic()), times = 1), "has no horizon", class = "pats_error_horizon")
  for (bad in list(-1, NA_real_, "12", numeric())) {
    expect_error(pats_value(fit, times = bad), class = "pats_error_argument")
  }
})

test_that("curves are drawn in the fit's words, and only close times are joined by a band", {
  skip_on_cran()
  fit <- fit_with(
    list(outcome = ~ survival::Surv(t, state), treatment = A ~ 1, treatment_free = ~X, blip = ~X, tailor = ~X),
    data = transform(cohort(1, 500), state = factor(what, c("ongoing", "relapse", "death"))),
    censoring = censoring_augmented(horizon = 30, cause = "relapse", unit = "weeks")
  )
  withr::local_pdf(NULL)
  for (times in list(10, c(10, 30), seq(0, 30, 2))) {
    curves <- valued(fit, times = times)
    figure <- value_figure(plot(curves))
    expect_identical(c(figure$x_label, figure$y_label), c("Time, weeks", "Probability of no relapse"))
    expect_identical(figure$mark, if (length(times) > 2) "line" else "point")
    own <- figure$data[figure$data$panel == "treat no one" & as.integer(figure$data$group) == 2, ]
    expect_identical(own$y, curves$estimate[curves$strategy == "treat no one"])
    if (requireNamespace("ggplot2", quietly = TRUE)) ggplot2::ggplot_build(ggplot2::autoplot(curves))
  }
})
