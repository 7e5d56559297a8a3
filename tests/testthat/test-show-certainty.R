test_that("at a cut-point's limits, the effect's own interval touches the threshold", {
  model <- c(clinic(1500)[-5], tailor = ~age)
  fits <- list(
    fit_with(model, threshold = 0.2), fit_with(model, maximize = FALSE, threshold = 0.2, variance = "jackknife"),
    pats_bootstrap(fit_with(model), 50, seed = 1), fit_with(model, tailor = ~ log(age)),
    fit_with(model, method = "integrate_dwols", density = "marginal", blip = ~ age + I(age^2) + sex)
  )
  for (fit in fits) {
    cut <- summary(fit, level = 0.9)$cut_points
    ages <- data.frame(age = c(cut$conf.low[1], cut$estimate[1], cut$conf.high[1]))
    effects <- pats_effects(fit, ages, level = 0.9, type = "wald")
    touching <- c(effects$conf.high[1], effects$estimate[2], effects$conf.low[3])
    expect_within(touching, rep(blip_bounds(fit, 1), 3), 1e-5)
    limits <- pats_effects(
      fit, model$data, level = 0.9, type = "wald"
    )[c("conf.low", "conf.high")] - blip_bounds(fit, 1)
    expect_equal(summary(fit, level = 0.9)$clear, mean(limits$conf.low * limits$conf.high > 0))
  }
})

test_that("dates and durations keep their units", {
  model <- with_columns(clinic(1500), day = as.Date("2020-01-01") + 10 * age, wait = as.difftime(age, units = "weeks"))
  fit <- function(name) fit_with(model, blip = reformulate(name), tailor = reformulate(name), treatment_free = ~marker)
  limit <- summary(fit("age"))$cut_points$conf.low
  expect_equal(summary(fit("day"))$cut_points$conf.low, as.Date("2020-01-01") + 10 * limit)
  expect_output(print(fit("day")), "day > 2021-.*Cut-point: day = 2021-[0-9-]+ [(]95% interval 2021-[0-9-]+ to 2021-")
  expect_output(print(fit("wait")), paste("interval", signif(limit, 3), "weeks to"))
})

test_that("a cut is located only if the slope is clear, and is otherwise not printed", {
  skip_on_cran()
  withr::local_seed(1)
  located <- replicate(20, {
    summary <- summary(fit_with(shared_processes()$no_cut_point(1000, -0.01)$arguments))
    located <- any(summary$cut_points$located)
    expect_identical(any(grepl("age [<>] [0-9]{2}", summary$rules[[1]])), located)
    if (nrow(summary$cut_points) > 0) {
      expect_identical(located, summary$coefficients[2, 6] < 0.05)
      expect_identical(any(grepl("the data do not locate a cut-point", summary$rules[[1]])), !located)
    }
    located
  })
  expect_setequal(located, c(TRUE, FALSE))
})

test_that("a fit with no usable variance prints, and says nothing of certainty", {
  fit <- fit_with(clinic())
  fit$variance$covariance[1, ] <- fit$variance$covariance[, 1] <- NA
  expect_no_match(capture.output(print(fit), summary(fit)), "Certainty|regularity")
  expect_identical(summary(fit)$clear, NA_real_)
})
