test_that("the jackknife is that of fits without each patient or cluster", {
  skip_on_cran()
  withr::local_seed(1)
  model <- random_design(1, 120)
  for (method in c("ce_dwols", "iptw_gest", "ats_dwols")) {
    for (unit in list(1:120, rep(1:12, 10))) {
      fit <- fit_with(model, method = method, weights = "w", cluster = if (anyDuplicated(unit)) unit)
      left_out <- sapply(unique(unit), function(u) {
        reference_with(model, method = method, weights = "w", data = model$data[unit != u, ])$coefficients
      })
      expected <- tcrossprod(left_out - rowMeans(left_out)) * (1 - 1 / max(unit))
      expect_equal(unname(vcov(fit)), expected, tolerance = 1e-5)
      expect_within(confint(fit)[, 2], coef(fit) + qt(0.975, df.residual(fit)) * sqrt(diag(vcov(fit))), 1e-12)
    }
    expect_equal(df.residual(fit), 11)
  }
})

test_that("a large study keeps the sandwich, and a summary says which it has", {
  large <- fit_with(clinic(3000))
  expect_identical(confint(large), confint(fit_with(clinic(3000), variance = "sandwich")))
  expect_identical(glance(fit_with(clinic(3000), cluster = rep(1:300, 10)))$inference, "sandwich")
  expect_identical(glance(fit_with(clinic(3000), cluster = rep(1:30, 100)))$inference, "jackknife")
  expect_output(print(summary(large)), "from the sandwich")
  small <- fit_with(clinic())
  expect_output(print(summary(small)), "jackknife, with t quantiles on 288")
  expect_identical(vcov(small, type = "sandwich"), vcov(fit_with(clinic(), variance = "sandwich")))
})

test_that("a subgroup of two has a standard error, and a warning", {
  model <- with_columns(clinic(), rare = seq_along(a) %in% c(which(a == 0)[1], which(a == 1)[1]))
  model[c("treatment_free", "blip", "tailor")] <- list(~rare)
  expect_report(fit_with(model, quiet = FALSE), "pats_warning_thin")
  expect_gt(pats_effects(fit_with(model))$std.error[2], 1)
})

test_that("few clusters are named", {
  expect_report(fit_with(clinic(), cluster = rep(1:5, 60), quiet = FALSE), "pats_warning_few_clusters")
  expect_report(pats_bootstrap(fit_with(clinic(), cluster = rep(1:20, 15)), 20), "pats_warning_few_clusters")
})

test_that("an effect that few patients or clusters carry is not trusted for their many rows", {
  skip_on_cran()
  withr::local_seed(1)
  d <- data.frame(id = rep(1:150, each = 30), visit = 1:30, x = rnorm(4500), a = 0:1)[sample(4500), ]
  d$a <- ave(d$a, d$id, FUN = sample)
  d$y <- d$a + rnorm(4500)
  fit <- function(few, ...) pats_ce_dwols(y, a ~ x, ~ x + rare, ~ x + rare, ~rare, transform(d, rare = id <= few), ...)
  visits <- by_visit(id, visit, shared = TRUE, total = "sum")
  expect_warning(fit(3, visits = visits), "3 patients with a = 0 among", class = "pats_warning_thin")
  expect_warning(fit(3, cluster = id), "3 clusters with a = 0 among", class = "pats_warning_thin")
  expect_warning(fit(8, visits = visits, cluster = (id + 1) %/% 2), "4 clusters", class = "pats_warning_thin")
  for (few in 9:10) {
    expected <- if (few < 10) "jackknife" else "sandwich"
    expect_equal(expect_silent(fit(few, visits = visits))$variance$type, expected)
    expect_equal(expect_silent(fit(few, cluster = id))$variance$type, expected)
  }
  expect_warning(pats_ce_dwols(y, a ~ x, ~x, ~x, ~1, d, visits = visits, subset = id <= 8), "only 8 patients")
})

test_that("units are counted as plain R counts them, up to ten", {
  withr::local_seed(1)
  for (k in 1:50) {
    cell <- sample(6, 300, TRUE, runif(6)^4)
    unit <- sample(40, 300, TRUE, runif(40)^8)
    expected <- vapply(1:7, function(own) length(unique(unit[cell == own])), numeric(1))
    expect_equal(pmin(count_units(cell, 7, unit), 10), pmin(expected, 10))
  }
})

test_that("a large sample keeps the sandwich only if each arm's weighted patients count for 50", {
  withr::local_seed(1)
  keeps_sandwich <- function(arm, weights = NULL) {
    d <- data.frame(A = if (length(unique(arm)) > 2) factor(arm) else arm, Y = rnorm(length(arm)))
    fit <- quietly(pats_ce_dwols(Y, A ~ 1, ~1, ~1, ~1, d, weights = weights))
    identical(vcov(fit), vcov(fit, type = "sandwich"))
  }
  for (others in list(0L, 2L, c(0L, 2L))) {
    arms <- function(rare) c(rep(1L, rare), rep_len(others, 1200))
    expect_true(keeps_sandwich(arms(51)))
    expect_false(keeps_sandwich(arms(49)))
    # One of 60 with a weight of 5 leaves 64^2 / 84 = 48.8, and of 4, 63^2 / 75 = 52.9.
    expect_false(keeps_sandwich(arms(60), c(5, rep(1, 1259))))
    expect_true(keeps_sandwich(arms(60), c(4, rep(1, 1259))))
  }
})

test_that("default intervals cover with few clusters", {
  skip_on_cran()
  withr::local_seed(1)
  study <- shared_processes()$small_samples$clusters_5
  covered <- replicate(400, {
    limits <- confint(quietly(study$fit()))
    limits[, 1] <= study$truth & study$truth <= limits[, 2]
  })
  # Three Monte Carlo errors; the sandwich covers 83%.
  expect_within(rowMeans(covered), c(0.95, 0.95), 0.033)
})

test_that("with few patients for each coefficient, the default takes out the jackknife's excess", {
  model <- clinic(50)
  expect_equal(vcov(fit_with(model)), vcov(fit_with(model, variance = "jackknife")) * (50 - 12) / 50)
})
