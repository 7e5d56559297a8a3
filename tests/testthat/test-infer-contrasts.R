expect_consistent <- function(value, first, time = NULL) {
  v <- vcov(value, time)
  rows <- if (is.null(time)) value else value[value$time == time, ]
  expect_within(sqrt(diag(v)), rows$std.error, 1e-10)
  expect_within(diag(v) + v[first, first] - 2 * v[first, ], rows$difference.std.error^2, 1e-10)
  expect_within(rows$estimate[first] - rows$estimate, rows$difference, 1e-10)
  testthat::expect_gt(min(eigen(v)$values), -1e-12)
}

test_that("the covariance agrees with the table, from any reference", {
  skip_on_cran()
  withr::local_seed(1)
  model <- with_columns(clinic(), y = rnorm(300), w = runif(300, 1, 3), family = sample(30, 300, TRUE))
  for (fit in list(fit_with(model), fit_with(model, weights = quote(w), cluster = quote(family)))) {
    for (first in 1:5) expect_consistent(pats_value(fit, seed = 1, reference = first, repeats = 2), first)
    value <- pats_value(fit, seed = 1, reference = "treat no one")
    expect_gt(vcov(value)[1, 1], vcov(pats_value(fit, seed = 1, widen = FALSE))[1, 1])
    expect_output(print(value), "Reference minus this")
    differences <- tidy(value, conf.int = TRUE, type = "differences")
    expect_within(differences$conf.low, value$difference.low[-4], 1e-10)
    expect_within(anova(value, c(4, 1))$p.value, differences$p.value[1], 1e-10)
    expect_identical(nrow(tidy(value, type = "pairs")), 10L)
    expect_identical(tidy(value, conf.int = TRUE)$conf.high, value$conf.high)
    expect_identical(vcov(value[c(3, 1), ]), vcov(value)[c(3, 1), c(3, 1)])
  }
  expect_error(vcov(rbind(value, value)), class = "pats_error_value")
  expect_error(anova(structure(value, spread = NULL)), class = "pats_error_value")
  expect_error(pats_value(fit, reference = "nobody"), "treat no one", class = "pats_error_argument")
  expect_error(pats_value(fit, reference = 6), class = "pats_error_argument")
  expect_error(tidy(value, TRUE, 0.9), "level", class = "pats_error_argument")
})

test_that("repeats average the splits, and measure the seed's noise", {
  skip_on_cran()
  fit <- fit_with(clinic())
  singles <- vapply(1:60, function(seed) pats_value(fit, seed = seed)$estimate[1], numeric(1))
  value <- pats_value(fit, seed = 1, repeats = 60)
  expect_within(value$estimate[1], mean(singles), 4 * sd(singles) * sqrt(2 / 60))
  expect_within(attr(value, "seeds")$error[1] * sqrt(60) / sd(singles), 1, 0.4)
  expect_identical(pats_value(fit, seed = 1, repeats = 3), pats_value(fit, seed = 1, repeats = 3))
  expect_output(print(value), "Averaged over 60 splits")
  expect_warning(pats_value(fit_with(clinic(100), tailor = ~1), 100, repeats = 2), class = "pats_warning_repeats")
  expect_error(pats_value(fit, repeats = 0), class = "pats_error_argument")
})

test_that("curves are compared at each time", {
  skip_if_not_installed("survival")
  d <- cohort(1, 500)
  fit <- ats_dwols(survival::Surv(t, ev), A2 ~ 1, ~Z, ~Z, d, censoring = censoring_augmented(horizon = 20))
  value <- pats_value(fit, times = c(0, 5, 15), rules = "embedded", reference = "A2 = 0", repeats = 2, seed = 1)
  for (time in c(0, 5, 15)) expect_consistent(value, 3, time)
  differences <- tidy(value, type = "differences")
  expect_equal(anova(value)$p.value, differences$p.value[differences$versus == "A2 = 1"])
  expect_identical(tidy(value)$time, value$time)
  expect_output(print(value), "reference")
  expect_error(vcov(value), "one of 0, 5 or 15", class = "pats_error_argument")
})
