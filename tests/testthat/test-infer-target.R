model <- replace(clinic(400), c("blip", "tailor"), list(~ sex + marker + age, ~sex))
rows <- clinic(60)$data[c("sex", "marker", "age", "site")]
profiles <- data.frame(sex = 0:1)
both <- function(model, rows, ...) {
  list(fixed = fit_with(model, target = rows, ...), sample = fit_with(model, target = target_sample(rows), ...))
}
added <- function(fits, ...) {
  pats_effects(fits$sample, ...)$std.error^2 - pats_effects(fits$fixed, ...)$std.error^2
}

test_that("a sample adds the variance of each profile's mean blip", {
  for (variance in c("sandwich", "jackknife")) {
    fits <- both(model, rows, variance = variance)
    expect_identical(coef(fits$sample), coef(fits$fixed))
    expect_true(fits$sample$stages[[1]]$target$sample)
    blip <- drop(model.matrix(model$blip, rows) %*% coef(fits$fixed, which = "full"))
    of_mean <- function(x) var(x) / length(x)
    for (type in c("sandwich", "jackknife")) {
      expect_within(added(fits, profiles, type = type), tapply(blip, rows$sex, of_mean), 1e-9)
    }
    # More profiles than coefficients, so that the rule is not linear.
    fits <- both(model, rows, variance = variance, method = "integrate_dwols", tailor = ~ sex + site)
    expect_within(added(fits), tapply(blip, rows[c("site", "sex")], of_mean), 1e-9)
    fits <- both(model, rows, variance = variance, method = "integrate_dwols", density = "marginal")
    averaged <- of_mean(blip - rows$sex * coef(fits$fixed, which = "full")[2])
    expect_within(added(fits, profiles), rep(averaged, 2), 1e-9)
    expect_within(diag(vcov(fits$sample) - vcov(fits$fixed)), c(averaged, 0), 1e-9)
  }
})

test_that("with a known blip, the interval is the t interval of the target's mean", {
  exact <- with_columns(model, y = a * marker + 1e-6 * y)
  fit <- fit_with(exact, tailor = ~1, target = target_sample(rows[1:8, ]), variance = "sandwich")
  expect_within(c(confint(fit)), c(t.test(rows$marker[1:8])$conf.int), 1e-5)
  expect_within(predict(fit, profiles, interval = "confidence")[1, 2:3], c(confint(fit)), 1e-9)
  expect_warning(pats_bootstrap(fit, 20, seed = 1), "too narrow", class = "pats_warning_target")
})

test_that("a replicate is the fit of both resamples", {
  counts <- private_stream(1)(sample.int(60, 60, replace = TRUE))
  for (density in c("empirical", "marginal", "kernel")) {
    own <- c(model, method = "integrate_gest", density = density, variance = "sandwich")
    own$tailor <- if (density == "kernel") ~marker else ~ sex + site
    own$bandwidth <- if (density == "kernel") c(marker = 0.5)
    fit <- quietly(pats_bootstrap(fit_with(own, target = target_sample(rows)), 10, seed = 1))
    fresh <- fit_with(own, subset = resampled_rows(fit, 1), target = rows[counts, ])
    expect_within(fit$inference$replicates[1, ], coef(fresh), 1e-6)
    draws <- rule_uncertainty(fit, 1, NULL)$replicates[, 1]
    fit$stages[[1]]$rule$parameters <- draws
    expect_within(predict(fit, rows, type = "blip"), predict(fresh, rows, type = "blip"), 1e-6)
  }
  expect_identical(
    quietly(pats_adaptive_bootstrap(fit, 10, 10, seed = 1))$inference$replicates, fit$inference$replicates
  )
})

test_that("for arms and doses, the added variance is near that of leaving out each row", {
  skip_on_cran()
  arms <- c(lapply(process_model("arms", 300)[1:4], `[[`, 1), process_model("arms", 300)[5:6])
  curved <- replace(process_model("dose", 300), "treatment", list(dose(D, curvature = ~1) ~ X + Z))
  for (own in list(arms, curved)) {
    for (method in c("ce_dwols", "integrate_dwols")) {
      own[c("method", "density", "variance")] <- list(method, "marginal", "sandwich")
      fits <- both(own, own$data[1:40, ])
      left <- t(sapply(1:40, function(i) coef(fit_with(own, target = own$data[(1:40)[-i], ]))))
      expected <- 39^2 / 40 * cov(left)
      expect_within(vcov(fits$sample) - vcov(fits$fixed), expected, 0.1 * max(expected))
    }
  }
})

test_that("a fixed target says when a sample would be much wider", {
  expect_message(fit_with(model, target = rows[1:12, ], quiet = FALSE), "target_sample", class = "pats_message")
  expect_no_message(fit_with(model, target = clinic(5000)$data, quiet = FALSE))
  expect_no_message(fit_with(model, target = target_sample(rows), quiet = FALSE))
})

test_that("a sample too small for a variance is named", {
  expect_error(target_sample(rows[1, ]), class = "pats_error_argument")
  expect_error(target_sample(1:3), class = "pats_error_argument")
  lone <- target_sample(transform(rows, sex = +(1:60 == 7)))
  expect_warning(fit_with(model, target = lone, quiet = FALSE), "row 7", class = "pats_warning_target")
})
