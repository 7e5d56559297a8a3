test_that("a collinear or constant nuisance term is dropped by name", {
  model <- with_columns(clinic(), months = 12 * age, country = "NL", zero = 0)
  changes <- list(
    list(treatment = a ~ age + months + marker + site),
    list(treatment_free = ~ country + age + sex + zero + marker + site)
  )
  for (change in changes) {
    expect_report(do.call(fit_with, c(list(model, quiet = FALSE), change)), "pats_warning_collinear")
    expect_same_fit(do.call(fit_with, c(list(model), change)), fit_with(model))
  }
})

test_that("a blip term that cannot be estimated is an error", {
  skip_on_cran()
  model <- with_columns(clinic(), female = 1 - sex, country = "NL")
  expect_report(fit_with(model, tailor = ~ sex + female), "pats_error_inestimable")
  expect_report(fit_with(model, blip = ~ sex + country), "pats_error_inestimable")
  expect_report(fit_with(model, tailor = ~0), "pats_error_inestimable")
  for (arm in 0:1) {
    one_arm <- replace(with_columns(model, a = replace(a, site == "west", arm)), "treatment", list(a ~ age))
    for (method in all_methods) expect_error(
      fit_with(one_arm, method = method), "`sitewest`", class = "pats_error_inestimable"
    )
  }
  expect_report(fit_with(one_arm), "pats_error_inestimable")
  expect_report(fit_with(model, data = model$data[1:8, ]), "pats_error_inestimable")
})

test_that("separation and extreme propensities are reported", {
  model <- with_columns(clinic(), a = replace(a, site == "west", 1))
  model[c("blip", "tailor")] <- list(~ sex + marker, ~sex)
  expect_report(fit_with(model, quiet = FALSE), "pats_warning_separation")
  expect_within(
    coef(fit_with(model), which = "full"), coef(fit_with(model, subset = quote(site != "west")), which = "full"), 1e-7
  )
  expect_report(fit_with(with_columns(model, a = age > 60)), "pats_error_inestimable")

  model <- with_columns(clinic(), a = marker + 0.4 * sin(age * 1000) > 0)
  expect_report(
    fit_with(model, treatment = a ~ marker, blip = ~sex, tailor = ~1, quiet = FALSE), "pats_warning_separation"
  )
  known <- replace(rep(0.5, 300), which(clinic()$data$a == 1)[1], 0.005)
  expect_silent(fit_with(clinic(), propensity = known, quiet = FALSE))
  expect_report(fit_with(clinic(), propensity = known, balance = "iptw", quiet = FALSE), "pats_warning_positivity")
  expect_report(fit_with(clinic(), propensity = replace(known, 1:30, 0.9995), quiet = FALSE), "pats_warning_positivity")
})

test_that("a logistic model that has not converged is reported", {
  fit <- fit_with(clinic())
  expect_silent(report_diagnostics(fit, NULL, fit$options))
  fit$stages[[1]]$models$treatment$converged <- FALSE
  expect_report(report_diagnostics(fit, NULL, fit$options), "pats_warning_convergence")
})

test_that("heavy tails and rare treatments do not stop the logistic fit", {
  skip_on_cran()
  withr::local_seed(1)
  for (i in 1:20) {
    d <- data.frame(x = rcauchy(500), z = rlnorm(500, 0, 3), y = rnorm(500))
    d$a <- coin(500, -2.5 + d$x / 2 + d$z / 1000)
    fit <- quietly(pats_bootstrap(ats_dwols(y, a ~ x + z, ~1, ~1, d), 40, seed = i))
    expect_identical(fit$inference$failed, 0L)
    # The likelihood is concave, so a zero score marks its maximum.
    score <- crossprod(cbind(1, scale(d[1:2])), d$a - fit$stages[[1]]$propensity)
    expect_lt(max(abs(score)), 1e-7)
    expect_within(fit$inference$replicates[40, ], coef(quietly(update(fit, data = d[resampled_rows(fit, 40), ]))), 1e-6)
  }
})

test_that("a damaged fit gives an error, not a crash", {
  fit <- fit_with(clinic())
  damage <- list(
    list(outcome = 1:3 + 0), list(outcome = "%s%s%s"), list(stages = list()), list(solver = "%n"),
    list(cluster = rep(1e9, 300))
  )
  for (change in damage) {
    broken <- fit
    broken$input[names(change)] <- change
    expect_error(core_bootstrap(broken, core_run(1, 300, 10)), class = "pats_error_internal")
  }
})

test_that("a thin reference level is pointed to", {
  model <- with_columns(clinic(), site = replace(as.character(site), 1, "abroad"))
  expect_report(fit_with(model), "pats_error_inestimable")
})
