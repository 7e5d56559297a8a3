augmented <- c("aipw_dwols", "aipw_gest")
bent <- process_model("bent", 400)

test_that("the augmented estimators give the reference values", {
  skip_if_not_installed("survival")
  cases <- c("bent", "arms", "arms_iptw_weighted", "dropout", "survival", "colon_km", "rotterdam_rmst")
  for (case in c(cases, "rotterdam_survival")) expect_reference_values(case, augmented)
})

test_that("the sandwich is the numerical derivative, and a replicate a fresh fit", {
  skip_on_cran()
  skip_if_not_installed("survival")
  withr::local_seed(1)
  three <- c(random_design(3, 200), list(eligible = list(NULL, ~ w > 0.8, NULL), weights = "w", cluster = "family"))
  for (method in augmented) {
    expect_differentiated(fit_with(three, method = method, variance = "sandwich"))
    for (name in c("arms", "dropout", "survival")) {
      expect_differentiated(fit_with(process_model(name, 200), method = method, variance = "sandwich"))
      expect_fresh_replicates(process_model(name, 500), method = method)
    }
  }
  expect_readable(fit_with(process_model("arms", 400), method = "aipw_gest"))
})

test_that("a trial's value needs no model to be right", {
  withr::local_seed(2)
  d <- data.frame(Z = runif(20000, -2, 2))
  p <- plogis(1.5 * d$Z - 1)
  d$A <- rbinom(20000, 1, p)
  d$Y <- d$Z + d$A * d$Z^2 + rnorm(20000)
  value <- function(estimator) pats_value(quietly(estimator(Y, A ~ 1, ~1, ~1, ~1, d, propensity = p)), seed = 1)
  augmented <- value(pats_aipw_dwols)
  expect_lt(max(abs(augmented$estimate[3:4] - c(4 / 3, 0)) / augmented$std.error[3:4]), 3)
  expect_equal(augmented$estimate[5], mean(d$Y))
  expect_gt(abs(value(pats_ce_dwols)$difference[4] - 4 / 3), 0.2)
})

test_that("the blip test is the Wald test of the difference, by its own derivative", {
  skip_on_cran()
  fit <- fit_with(bent, variance = "sandwich")
  other <- fit_with(bent, method = "aipw_dwols", variance = "sandwich")
  difference <- function(weights) {
    refit <- function(fit) stacked_coefficients(core_fit(reweighted(fit, weights), FALSE)$stages)
    refit(other) - refit(fit)
  }
  gap <- difference(rep(1, 400))
  statistic <- drop(gap %*% solve(numerical_variance(difference, rep(1, 400)), gap))
  check <- pats_check_blip(fit)
  expect_equal(unlist(check), c(1, statistic, 2, 1 - pchisq(statistic, 2)), tolerance = 1e-5, ignore_attr = TRUE)
  expect_equal(attr(check, "estimates")$augmented, unname(coef(other)))
  expect_equal(pats_check_blip(other), check)
})

test_that("the test finds the stage whose blip is wrong, and says when it cannot test", {
  withr::local_seed(3)
  check <- pats_check_blip(fit_process(bent_two_stage, 20000))
  expect_identical(check$p.value < 0.001, c(FALSE, TRUE))
  expect_snapshot(check, cran = TRUE)
  saturated <- pats_check_blip(pats_ce_gest(Y, A ~ X1 * X2, ~ X1 * X2, ~ X1 * X2, ~X1, pats_simulate(300)))
  expect_identical(saturated$df, 0)
  expect_output(print(saturated), "nothing to test")
})

test_that("what has no augmented form is refused by name", {
  skip_on_cran()
  expect_report(fit_with(process_model("dose", 100), method = "aipw_gest"), "pats_error_argument")
  expect_report(pats_check_blip(fit_with(process_model("dose", 100))), "pats_error_argument")
  expect_report(fit_with(two_stage(), method = "aipw_gest", pseudo_outcome = "published"), "pats_error_argument")
  skip_if_not_installed("survival")
  expect_report(
    fit_with(clinic(), outcome = ~ survival::Surv(time, event), method = "aipw_dwols", censoring = censoring_aft()),
    "pats_error_argument"
  )
})

test_that("a fit's scores give its partial blip", {
  skip_on_cran()
  model <- process_model("dropout", 400)
  for (method in c("ce_gest", "aipw_dwols")) {
    fit <- fit_with(model, method = method)
    scores <- pad(stage_scores(fit, 2), fit$stages[[2]]$eligible)
    expect_within(
      learn_blips(fit, 2, scores, cohort_weights(fit, 2)), fit$stages[[2]]$blip, 1e-9
    )
  }
})
