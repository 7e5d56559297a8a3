d <- transform(cohort(1), positive = Y > 0)
model <- list(outcome = "Y", treatment = drug ~ 1, treatment_free = ~X, blip = ~X, tailor = ~X, data = d)

test_that("a mean that the outcome cannot have warns", {
  skip_if_not_installed("MASS")
  skip_if_not_installed("survival")
  counts <- aggregate(y ~ subject + trt + base, MASS::epil, sum)
  seizures <- quietly(ats_dwols(y, trt ~ 1, ~ log(base), ~ log(base), counts))
  means <- function(fit, ...) {
    suppressWarnings(pats_effects(fit, data.frame(...), scale = "mean"), classes = "pats_warning_skew")
  }
  expect_warning(means(seizures, base = 6), "is never negative", class = "pats_warning_means")
  expect_no_warning(means(seizures, base = 30))
  lived <- quietly(ats_dwols(
    Surv(t, ev), A ~ 1, ~Z, ~Z, transform(d, t = t * exp(Z)), censoring = censoring_weights(~Z, horizon = 10)
  ))
  expect_warning(means(lived, Z = 4), "between 0 and 10", class = "pats_warning_means")
  expect_no_warning(means(lived, Z = 0))
  expect_no_warning(means(fit_with(model), X = 0:1))
})

test_that("so does such a value", {
  for (outcome in list(~ Z > 0 & A == 0, ~ mg * (Z > 0 & A == 0))) {
    fit <- fit_with(model, outcome = outcome)
    value <- data.frame(estimate = c(0.2, -0.1), std.error = 0.1, conf.low = 0, conf.high = 0)
    expect_warning(outcome_limits(fit, value, c(TRUE, FALSE), 0.95, TRUE), "-0.1", class = "pats_warning_means")
  }
  far <- fit_with(model, outcome = ~ exp(Z) * (A == 0), treatment = drug ~ Z, treatment_free = ~Z, blip = ~1,
                  tailor = ~1, subset = ~ (A == 0) == (Z + mg / 10 < 0.5))
  expect_identical(warns(pats_value(far, seed = 1), "pats_warning_means"), TRUE)
  expect_lt(min(quietly(pats_value(far, seed = 1))$estimate), 0)
})

test_that("only a logarithm is exponentiated in silence", {
  skip_if_not_installed("survival")
  exponentiated <- function(...) tidy(fit_with(model, ...), exponentiate = TRUE)
  expect_warning(exponentiated(outcome = "positive"), "odds_ratio", class = "pats_warning_exponentiate")
  expect_warning(exponentiated(), "scale = \"ratio\"", class = "pats_warning_exponentiate")
  time <- ~ survival::Surv(t, ev)
  expect_warning(exponentiated(outcome = time, censoring = censoring_weights(~1, horizon = 9)), "scale")
  expect_no_warning(exponentiated(outcome = time, censoring = censoring_aft()))
  expect_no_warning(exponentiated(outcome = ~ log(mg)))
})

test_that("a ratio to a cell with no event is NA, with the reason", {
  skip_on_cran()
  for (cut in -2:2 / 2) {
    for (free in list(~X, ~ X + Z)) {
      fit <- fit_with(model, outcome = d$Y > cut & (d$A == 1 | d$X == 0), treatment_free = free)
      for (scale in c("ratio", "odds_ratio")) {
        expect_identical(is.na(quietly(pats_effects(fit, scale = scale))$estimate), c(FALSE, TRUE))
      }
    }
  }
  fit <- fit_with(model, outcome = d$Y > 0 & (d$A == 1 | d$X == 0))
  expect_warning(pats_effects(fit, scale = "ratio"), "is 0 for every patient of an arm", class = "pats_warning_means")
  fit <- fit_with(model, outcome = d$Y > 0 | (d$A == 0 & d$X == 1))
  expect_warning(pats_effects(fit, scale = "odds_ratio"), "is 1 for every patient", class = "pats_warning_means")
  expect_false(anyNA(pats_effects(fit, scale = "ratio")$estimate))
})

test_that("the value's picture names the treatments", {
  labels <- function(...) rev(names(value_figure(pats_value(fit_with(model, ...), seed = 1))$y_ticks))[3:4]
  expect_identical(labels(), c("active for all", "placebo for all"))
  expect_identical(labels(treatment = A ~ 1), c("treat everyone", "treat no one"))
})
