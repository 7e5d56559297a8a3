expect_fresh_fits <- function(model, ..., m = NULL, count = 10) {
  fit <- quietly(pats_bootstrap(fit_with(model, ...), count, m, seed = 3))
  for (b in seq_len(count)) {
    fresh <- fit_with(model, ..., data = model$data[resampled_rows(fit, b), ])
    expect_within(fit$inference$replicates[b, ], coef(fresh), 1e-6, label = fit$method)
  }
}

test_that("a replicate is a fresh fit on its resample, with merged rows and without", {
  skip_on_cran()
  withr::local_seed(1)
  models <- list(random_design(2, discrete = TRUE), random_design(3))
  for (merge in c(TRUE, FALSE)) {
    withr::local_options(pats.merge = merge)
    for (model in models) {
      for (method in all_methods) expect_fresh_fits(model, method = method)
      expect_fresh_fits(model, method = "integrate_gest", density = "marginal", weights = "w", m = 350)
      expect_fresh_fits(model, pseudo_outcome = "consistent", balance = "iptw", cluster = "family", maximize = FALSE)
    }
  }
})

test_that("a replicate agrees with plain R on its resample", {
  withr::local_seed(2)
  model <- c(random_design(3), method = "ce_dwols")
  fit <- pats_bootstrap(fit_with(model), 3, seed = 1)
  expect_within(
    fit$inference$replicates[3, ], reference_with(model, data = model$data[resampled_rows(fit, 3), ])$coefficients,
    1e-6
  )
  model$tailor <- list(~m1, ~m2, ~m3)
  expect_fresh_fits(model, method = "integrate_dwols", density = "kernel", bandwidth = c(m1 = 0.5, m2 = 0.5, m3 = 0.5))
})

test_that("a replicate refits the censoring model and its truncation", {
  skip_on_cran()
  skip_if_not_installed("survival")
  model <- replace(clinic(), "outcome", list(~ survival::Surv(time, event)))
  for (name in c("logistic", "weibull", "lognormal")) {
    censoring <- censoring_weights(~ marker + a + site, name, truncate = 0.9)
    for (method in c("ce_dwols", "iptw_gest")) expect_fresh_fits(model, censoring = censoring, method = method)
  }
  for (name in c("weibull", "lognormal", "loglogistic")) {
    for (method in c("ce_dwols", "iptw_dwols")) expect_fresh_fits(
      model, censoring = censoring_aft(name), method = method
    )
  }
})

test_that("a wide design's replicates are fresh fits too", {
  skip_on_cran()
  skip_if_not_installed("survival")
  model <- rotterdam_model()
  # A fresh fit would move the knots, so the basis becomes columns of the data.
  model$data$basis <- splines::ns(model$data$year, 4)[, ]
  fixed <- function(formula) update(formula, ~ . - splines::ns(year, 4) + basis)
  model[c("treatment", "treatment_free")] <- lapply(model[c("treatment", "treatment_free")], fixed)
  model$censoring$formula <- fixed(model$censoring$formula)
  expect_fresh_fits(model, count = 24)
})

test_that("one seed gives identical results on one and two threads", {
  skip_on_cran()
  withr::local_seed(3)
  for (model in list(two_stage(), random_design(2))) {
    fit <- fit_with(model)
    expect_identical(
      pats_bootstrap(fit, 203, seed = 5, threads = 1)$inference,
      pats_bootstrap(fit, 203, seed = 5, threads = 2)$inference
    )
    adaptive <- lapply(1:2, function(threads) {
      pats_adaptive_bootstrap(fit, 60, 101, seed = 5, threads = threads)$inference
    })
    expect_identical(adaptive[[1]], adaptive[[2]])
  }
})

test_that("a replicate does not depend on those that share its batch", {
  skip_if_not_installed("survival")
  model <- replace(clinic(80), "outcome", list(~ survival::Surv(time, event)))
  for (censoring in list(
    censoring_weights(~ marker + site, truncate = 0.9), censoring_weights(~site, "weibull"), censoring_aft()
  )) {
    fit <- fit_with(model, censoring = censoring)
    expect_identical(
      core_bootstrap(fit, core_run(1, 50, 200, from = 3)), core_bootstrap(fit, core_run(1, 50, 200))[-(1:3), ]
    )
  }
})

test_that("the portable and scalar paths agree with the vector one", {
  skip_on_cran()
  withr::local_seed(4)
  model <- random_design(3)
  for (method in all_methods) {
    fit <- fit_with(model, method = method)
    replicates <- function(instructions) {
      withr::with_options(
        list(pats.instructions = instructions), pats_bootstrap(fit, 20, seed = 1)$inference$replicates
      )
    }
    expect_within(replicates("portable"), replicates("best"), 1e-9)
    expect_identical(replicates("portable"), replicates("scalar"))
  }
})

test_that("set.seed() governs a bootstrap, and a given seed leaves R's stream alone", {
  fit <- fit_with(clinic())
  draw <- function(seed) withr::with_seed(seed, pats_bootstrap(fit, 20)$inference)
  expect_identical(draw(1), draw(1))
  expect_false(identical(draw(1)$replicates, draw(2)$replicates))
  withr::local_seed(9)
  before <- .Random.seed
  expect_identical(pats_bootstrap(fit, 20, seed = draw(1)$seed)$inference, draw(1))
  expect_identical(.Random.seed, before)
})

test_that("a resample that loses a rare level goes on, unless the blip needs it", {
  skip_on_cran()
  model <- with_columns(clinic(), rare = ifelse(seq_along(a) %in% c(which(a == 0)[1], which(a == 1)[1]), "yes", "no"))
  arms <- function(fit, b) {
    length(unique(model$data$a[intersect(resampled_rows(fit, b), which(model$data$rare == "yes"))]))
  }
  model$treatment <- a ~ age + marker + rare
  model$treatment_free <- ~ age + sex + marker + site + rare
  expect_fresh_fits(model, count = 40)

  # A level with nobody in it needs no blip; one with a single treatment has none.
  expect_warning(
    fit <- pats_bootstrap(fit_with(model, blip = ~ sex + site + rare), 60, seed = 1),
    class = "pats_warning_failed_replicates"
  )
  present <- vapply(1:60, arms, numeric(1), fit = fit)
  expect_setequal(present, 0:2)
  expect_identical(is.na(fit$inference$replicates[, 1]), present == 1)
  absent <- which(present == 0)[1]
  fresh <- fit_with(model, blip = ~ sex + site, data = model$data[resampled_rows(fit, absent), ])
  expect_within(fit$inference$replicates[absent, ], coef(fresh), 1e-6)

  tailored <- fit_with(model, blip = ~ sex + rare, tailor = ~rare)
  expect_report(pats_bootstrap(tailored, 60, seed = 1), "pats_warning_failed_replicates")
  fit <- quietly(pats_bootstrap(tailored, 60, seed = 1))
  expect_identical(fit$inference$failed, sum(present < 2))
  expect_equal(vcov(fit), cov(fit$inference$replicates[present == 2, ]))
  expect_output(print(fit), paste(sum(present < 2), "failed"))
})

test_that("5,000 replicates of the Rotterdam fit finish and report their failures", {
  skip_on_cran()
  skip_if_not_installed("survival")
  fit <- quietly(pats_bootstrap(fit_with(rotterdam_model()), 5000, seed = 1))
  expect_identical(dim(fit$inference$replicates), c(5000L, 3L))
  expect_identical(fit$inference$failed, sum(!complete.cases(fit$inference$replicates)))
  expect_output(print(fit), "5,000 replicates \\([0-9]+ failed\\)")
})

test_that("cluster intervals cover where plain ones fall short", {
  skip_on_cran()
  coverage <- function(...) {
    study_process(
      clustered, "ce_dwols", n = 1500, replications = 150, coverage = "bootstrap", B = 200, seed = 1, ...
    )$coverage
  }
  # Three Monte Carlo errors below 95%.
  expect_gt(min(coverage(model = list(cluster = "clinic"))), 89.6)
  expect_lt(max(coverage()), 89.6)
})

test_that("a nonsensical B, m or option is refused", {
  skip_on_cran()
  fit <- fit_with(clinic())
  for (count in list(1, -5, 2.5, NA, "many", c(10, 20), Inf, 1e12)) {
    expect_report(pats_bootstrap(fit, count), "pats_error_argument")
  }
  for (m in list(0, 301, 10.5)) expect_report(pats_bootstrap(fit, m = m), "pats_error_argument")
  expect_report(pats_bootstrap(fit, m = 3, seed = 1), "pats_error_failed_replicates")
  expect_report(pats_adaptive_bootstrap(fit, B2 = 0), "pats_error_argument")
  expect_report(pats_bootstrap(fit, threads = 0), "pats_error_argument")
  expect_report(pats_bootstrap(fit, sed = 1), "pats_error_argument")
  expect_report(pats_bootstrap(coef(fit)), "pats_error_argument")
})
