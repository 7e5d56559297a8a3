test_that("the empirical average, not its projection, gives the rule", {
  withr::local_seed(1)
  d <- data.frame(u = coin(2000), v = coin(2000), a = coin(2000))
  d$m <- rnorm(2000, 3 * xor(d$u, d$v))
  d$y <- d$a * (d$m - 1) + rnorm(2000)
  fit <- pats_integrate_dwols(y, a ~ m, ~ u + v + m, ~ u + v + m, ~ u + v, d)
  profiles <- expand.grid(u = 0:1, v = 0:1)
  expect_equal(predict(fit, profiles), c(0, 1, 1, 0))
  expect_equal(coef(fit), coef(update(fit, method = "ce_dwols")))
  expect_equal(predict(update(fit, method = "ce_dwols"), profiles), rep(1, 4))
  expect_report(predict(fit, data.frame(u = 2, v = 0)), "pats_error_unseen_level")
})

test_that("the marginal average handles bases, products and a continuous tailoring variable", {
  model <- clinic(150)
  blip <- ~ poly(age, 2) * marker + I(age * sex) + site
  options <- list(
    model,
    method = "integrate_gest", density = "marginal", treatment = list(model$treatment),
    treatment_free = list(model$treatment_free), blip = list(blip), tailor = list(~ age + site)
  )
  fit <- do.call(fit_with, options)
  expect_within(predict(fit, type = "blip"), do.call(reference_with, options)$blips[[1]], 1e-8)

  new <- transform(model$data, age = 47.25, site = factor("west", levels(site)))
  by_hand <- mean(model.matrix(terms(model.frame(blip, model$data)), new) %*% coef(fit, which = "full"))
  expect_equal(predict(fit, data.frame(age = 47.25, site = "west"), type = "blip"), by_hand)
})

test_that("the kernel average agrees with plain R over two stages", {
  withr::local_seed(2)
  model <- random_design(2, 200)
  model$tailor <- list(~ t1 + m1, ~m2)
  options <- list(
    model, method = "integrate_dwols", density = "kernel", bandwidth = c(m1 = 0.4, m2 = 0.3), weights = "w"
  )
  fit <- do.call(fit_with, options)
  reference <- do.call(reference_with, options)
  expect_within(coef(fit), reference$coefficients, 1e-8)
  expect_within(predict(fit, model$data, 2, "blip"), reference$blips[[2]], 1e-8)
  expect_true(is.finite(predict(fit, data.frame(m2 = 1000), 2, "blip")))
})

test_that("the kernel follows a curved partial blip in a large sample", {
  withr::local_seed(3)
  d <- data.frame(x = runif(50000, -2, 2), a = coin(50000))
  d$m <- d$x^2 + rnorm(50000)
  d$y <- d$a * (d$m - 1) + rnorm(50000)
  fit <- pats_integrate_dwols(y, a ~ 1, ~ x + m, ~ x + m, ~x, d, density = "kernel")
  at <- c(-1.5, 0, 0.5, 1.5)
  expect_within(predict(fit, data.frame(x = at), type = "blip"), at^2 - 1, 0.15)
  expect_equal(predict(fit, d[1:50, ], type = "blip"), predict(fit, type = "blip")[1:50])
})

test_that("a density that does not suit the model is refused", {
  model <- c(clinic(), method = "integrate_dwols")
  expect_report(fit_with(model, tailor = ~marker), "pats_error_density")
  expect_report(fit_with(model, tailor = ~age, quiet = FALSE), "pats_warning_density")
  expect_report(fit_with(model, density = "marginal", blip = ~ I(sex > marker)), "pats_error_density")
  expect_report(fit_with(model, density = "marginal", tailor = ~ I(age > 60)), "pats_error_density")
  expect_report(fit_with(model, density = "kernel", bandwidth = 2), "pats_error_argument")
  expect_report(fit_with(model, density = "kernel", bandwidth = c(agee = 2)), "pats_error_argument")
})
