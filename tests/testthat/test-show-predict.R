test_that("predictions reuse the training basis", {
  model <- clinic()
  cutoff <- 55
  tailors <- list(
    ~ poly(age, 2), ~ splines::ns(age, 3) * sex, ~ scale(age), ~ I(age > cutoff), ~ relevel(site, "west") + factor(sex)
  )
  for (tailor in tailors) {
    fit <- fit_with(model, tailor = tailor)
    full <- drop(model.matrix(model$blip, model$data) %*% coef(fit, which = "full"))
    by_lm <- lm(update(tailor, full ~ .), cbind(model$data, full))
    new <- data.frame(age = c(41, 83), sex = 1, site = factor("north", levels(model$data$site)))
    expect_within(predict(fit, new, type = "blip"), predict(by_lm, new), 1e-9)
    expect_within(predict(fit, transform(new[1, ], site = "north"), type = "blip"), predict(by_lm, new[1, ]), 1e-9)
  }
})

test_that("a term that would change its meaning on new data is refused", {
  fit <- fit_with(clinic(), tailor = ~ I(age - mean(age)))
  expect_report(predict(fit, data.frame(age = 80)), "pats_error_not_predictable")
  expect_equal(predict(fit, clinic()$data, type = "blip"), predict(fit, type = "blip"))
})

test_that("newdata may be reordered, one row, empty or incomplete", {
  model <- clinic()
  for (method in c("ce_dwols", "integrate_gest")) {
    for (density in c("empirical", "marginal", "kernel")) {
      fit <- fit_with(model, method = method, density = density)
      blip <- predict(fit, type = "blip")
      new <- model$data[c("site", "sex")]
      expect_equal(predict(fit, new, type = "blip"), blip)
      expect_equal(predict(fit, droplevels(new[7, ]), type = "blip"), blip[7])
      expect_equal(
        predict(fit, transform(new, sex = sex == 1, site = factor(site, rev(levels(site)))), type = "blip"), blip
      )
      expect_length(predict(fit, new[0, ]), 0)
      new$sex[2] <- new$site[3] <- NA
      expect_equal(predict(fit, new[1:4, ], type = "blip"), replace(blip[1:4], 2:3, NA))
      expect_identical(predict(fit, data.frame(sex = NA, site = NA)), NA_integer_)
    }
  }
  spline <- fit_with(model, tailor = ~ poly(age, 2))
  expect_identical(is.na(predict(spline, data.frame(age = c(NA, 50)))), c(TRUE, FALSE))
})

test_that("intervals come from the variance, or from the replicates", {
  skip_on_cran()
  model <- clinic()
  new <- data.frame(sex = 1, site = c("west", NA))
  contrast <- c(1, 1, 0, 1)
  fit <- fit_with(model)
  limits <- sum(contrast * coef(fit)) + qt(c(0.5, 0.05, 0.95), 288) * sqrt(drop(contrast %*% vcov(fit) %*% contrast))
  expect_equal(
    predict(fit, new, interval = "confidence", level = 0.9),
    rbind(c(fit = limits[1], lwr = limits[2], upr = limits[3]), NA)
  )

  for (density in c("empirical", "marginal", "kernel")) {
    options <- list(model, method = "integrate_dwols", density = density, blip = ~ sex * site + marker)
    fit <- pats_bootstrap(do.call(fit_with, options), 20, seed = 1)
    draws <- vapply(1:20, function(b) {
      predict(do.call(fit_with, c(options, list(data = model$data[resampled_rows(fit, b), ]))), new[1, ], type = "blip")
    }, numeric(1))
    expect_within(predict(fit, new, interval = "confidence")[1, 2:3], quantile(draws, c(0.025, 0.975)), 1e-6)
  }
})

test_that("newdata that cannot be used is refused", {
  fit <- fit_with(clinic())
  expect_report(predict(fit, data.frame(sex = 1, site = c("south", "East"))), "pats_error_unseen_level")
  expect_report(predict(fit, data.frame(sex = 1)), "pats_error_unknown_column")
  expect_report(predict(fit, data.frame(sex = "1,0", site = "east")), "pats_error_type")
  expect_report(predict(fit, data.frame(sex = Inf, site = "east")), "pats_error_not_finite")
  expect_report(predict(fit, stage = 2), "pats_error_argument")
  expect_report(predict(fit, new_data = clinic()$data), "pats_error_argument")
  expect_report(predict(fit, type = "treatment", interval = "confidence"), "pats_error_argument")
})
