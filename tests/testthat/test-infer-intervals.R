test_that("the sandwich is the variance from differentiating in each case weight", {
  skip_on_cran()
  withr::local_seed(1)
  for (stages in 1:4) {
    model <- random_design(stages, 160)
    for (method in all_methods) {
      expect_differentiated(fit_with(model, method = method))
      expect_differentiated(fit_with(
        model,
        method = method, weights = "w", cluster = "family", balance = "iptw", density = "marginal",
        pseudo_outcome = if (stages == 4) "published" else "consistent", maximize = FALSE
      ))
    }
  }
  expect_differentiated(fit_with(two_stage(150)))
})

test_that("it also matches differentiating the plain-R estimator", {
  skip_on_cran()
  withr::local_seed(2)
  model <- c(random_design(2, 100), method = "ce_dwols", weights = "w")
  refit <- function(weights) reference_with(with_columns(model, w = weights))$coefficients
  sandwich <- vcov(fit_with(model, variance = "sandwich"))
  expect_equal(unname(sandwich), numerical_variance(refit, model$data$w), tolerance = 1e-5)
})

test_that("the sandwich carries the censoring model, eligibility and known propensities", {
  skip_on_cran()
  skip_if_not_installed("survival")
  model <- replace(clinic(150), "outcome", list(~ survival::Surv(time, event)))
  for (method in all_methods) {
    for (name in c("logistic", "weibull", "lognormal")) {
      expect_differentiated(fit_with(model, method = method, censoring = censoring_weights(~ marker + a, name)))
      if (endsWith(method, "dwols")) {
        expect_differentiated(
          fit_with(model, method = method, censoring = censoring_aft(sub("logistic", "loglogistic", name)))
        )
      }
    }
  }
  withr::local_seed(3)
  model <- random_design(3, 200)
  for (method in all_methods) {
    expect_differentiated(fit_with(
      model,
      method = method, density = if (endsWith(method, "gest")) "marginal" else "empirical",
      eligible = list(NULL, ~ w > 0.8, NULL), propensity = list(NULL, NULL, 0.45)
    ))
  }
})

test_that("a predicted blip's interval has the variance of the averaged blip itself", {
  model <- clinic(150)
  for (density in c("empirical", "marginal")) {
    fit <- fit_with(
      model,
      method = "integrate_dwols", density = density, blip = ~ sex * site + marker, variance = "sandwich"
    )
    limits <- predict(fit, model$data[1:8, ], interval = "confidence")
    variance <- ((limits[, "upr"] - limits[, "fit"]) / qnorm(0.975))^2
    expect_differentiated(fit, function(stages) stages[[1]]$blip[1:8], variance)
  }
})

test_that("sandwich intervals cover with either nuisance model wrong", {
  skip_on_cran()
  for (wrong in c("treatment", "treatment_free")) {
    study <- study_process(
      regular_two_stage(wrong), c("ce_dwols", "ce_gest"), n = 1000, replications = 300, coverage = "sandwich", seed = 1
    )
    # Three Monte Carlo errors.
    expect_within(study$coverage, rep(95, 8), 3.8)
  }
})

test_that("bootstrap intervals are the stated functions of the replicates", {
  fit <- pats_bootstrap(fit_with(two_stage()), 200, m = 250, seed = 1)
  replicates <- fit$inference$replicates
  percentiles <- t(apply(replicates, 2, quantile, c(0.05, 0.95)))
  expect_identical(dimnames(confint(fit, level = 0.9)), list(names(coef(fit)), c("5 %", "95 %")))
  expect_within(confint(fit, level = 0.9, type = "percentile"), percentiles, 1e-12)
  expect_within(confint(fit, level = 0.9, type = "basic"), 2 * coef(fit) - percentiles[, 2:1], 1e-12)
  expect_within(confint(fit, type = "wald")[, 2], coef(fit) + qnorm(0.975) * apply(replicates, 2, sd), 1e-12)
  expect_identical(confint(fit, type = "sandwich"), confint(fit_with(two_stage(), variance = "sandwich")))
  expect_equal(vcov(fit, stage = 2), cov(replicates[, 3:4]))
  expect_identical(confint(fit, "A2:X21"), confint(fit, 2, stage = 2))
})

test_that("a variance that does not exist points to the bootstrap", {
  fit <- fit_with(clinic(), method = "integrate_dwols", density = "kernel", tailor = ~age)
  expect_report(vcov(fit), "pats_error_no_variance")
  expect_error(predict(fit, interval = "confidence"), class = "pats_error_no_variance")
  expect_output(print(summary(fit)), "pats_bootstrap")
  expect_true(all(is.finite(confint(pats_bootstrap(fit, 50, seed = 1)))))
  expect_report(confint(fit_with(clinic()), type = "percentile"), "pats_error_no_bootstrap")
  expect_report(confint(fit_with(clinic()), "sex"), "pats_error_argument")
  expect_report(confint(fit_with(clinic()), level = 95), "pats_error_argument")
})
