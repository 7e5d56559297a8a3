test_that("each step of the adaptive bootstrap agrees with refits in plain R", {
  skip_on_cran()
  model <- c(two_stage(400), method = "ce_dwols")
  fit <- pats_adaptive_bootstrap(fit_with(model), B = 10, B2 = 20, seed = 4)
  inference <- fit$inference
  refits <- function(count, ...) {
    t(
      vapply(
        seq_len(count),
        function(b) reference_with(model, data = model$data[resampled_rows(fit, b, ...), ])$coefficients, numeric(4)
      )
    )
  }

  design <- cbind(1, model$data$X21)
  error <- sqrt(rowSums((design %*% cov(refits(10, "first", 400)[, 3:4])) * design))
  share <- mean(abs(design %*% coef(fit, 2)) <= qnorm(0.975) * error)
  expect_gt(share, 0)
  expect_equal(inference$nonregularity, share)

  alpha <- 0.025 * seq_len(nrow(inference$path))
  expect_equal(inference$path$alpha, alpha)
  expect_equal(inference$path$m, floor(400^((1 + alpha * (1 - share)) / (1 + alpha))))
  outer <- refits(10, "first", 400)[, 1:2]
  covered <- vapply(1:10, function(b) {
    limits <- apply(
      refits(20, "within", inference$path$m[1], step = 1, outer = b - 1)[, 1:2], 2, quantile, c(0.025, 0.975)
    )
    basic <- rep(2 * outer[b, ], each = 2) - limits[2:1, ]
    c(limits[1, ], basic[1, ]) <= coef(fit, 1) & coef(fit, 1) <= c(limits[2, ], basic[2, ])
  }, logical(4))
  expect_equal(inference$path$coverage[1], mean(covered[1:2, ]))
  basic <- core_run(4, inference$path$m[1], 10, step = 1, inner = 20, basic = TRUE)
  expect_equal(core_bootstrap(fit, basic)[, 1], colSums(covered[3:4, ]))
  expect_identical(inference$path$coverage >= 0.95, alpha == max(alpha))
  expect_identical(inference[c("alpha", "m")], as.list(tail(inference$path, 1)[c("alpha", "m")]))
  expect_within(inference$replicates, refits(10, "final", inference$m), 1e-6)
})

test_that("a regular problem keeps the ordinary bootstrap", {
  withr::local_seed(1)
  for (fit in list(fit_with(clinic()), fit_process(regular_two_stage("none"), 2000))) {
    inference <- pats_adaptive_bootstrap(fit, 100, seed = 1)$inference
    expect_identical(inference[c("nonregularity", "m")], list(nonregularity = 0, m = nobs(fit)))
    expect_identical(nrow(inference$path), 0L)
    expect_identical(inference$replicates, pats_bootstrap(fit, 100, seed = 1)$inference$replicates)
  }
})

test_that("three stages take the largest later non-regularity, and calibrate the earlier stages", {
  withr::local_seed(2)
  fit <- quietly(fit_process(three_stages(FALSE), 400))
  shares <- summary(pats_bootstrap(fit, 100, seed = 1))$nonregularity
  inference <- pats_adaptive_bootstrap(fit, 100, 200, seed = 1)$inference
  expect_identical(inference$nonregularity, max(shares[2:3]))
  expect_lt(inference$m, 400)
  expect_identical(core_bootstrap(fit, core_run(1, 300, 3, step = 1, inner = 10))[, 2], rep(4, 3))
})

test_that("it warns when no alpha is enough", {
  skip_on_cran()
  # An interval between two replicates cannot cover 95% of the time.
  fit <- fit_with(two_stage(5000), outcome = ~ Y + 0.04 * A2 * X21)
  expect_warning(
    fit <- pats_adaptive_bootstrap(fit, 100, 2, seed = 1), "No alpha up to 1", class = "pats_warning_calibration"
  )
  expect_identical(fit$inference$alpha, 1)
})
