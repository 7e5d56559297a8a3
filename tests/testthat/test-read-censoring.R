skip_if_not_installed("survival")

exact <- survival::survreg.control(rel.tolerance = 1e-13, maxiter = 100)

test_that("parametric censoring models agree with survreg(), and give its weights", {
  model <- with_columns(rotterdam_model(), w = 1 + pid %% 3)
  d <- model$data
  formula <- model$censoring$formula
  for (name in c("weibull", "lognormal")) {
    fit <- fit_with(model, censoring = censoring_weights(formula, name), weights = "w")
    peer <- survival::survreg(
      update(formula, survival::Surv(dtime, 1 - death) ~ .), d, weights = w, dist = name, control = exact
    )
    report <- fit$censoring$reports[[1]]
    expect_within(c(report$coefficients, report$scale), c(coef(peer), peer$scale), 1e-6)
    uncensored <- 1 - survival::psurvreg(d$dtime, predict(peer, type = "lp"), peer$scale, name)
    expect_within(log(fit$censoring$weight[d$death == 1]), -log(uncensored[d$death == 1]), 1e-6)
  }
})

test_that("all eight estimators agree with plain R under truncated censoring weights", {
  model <- with_columns(clinic(), log_time = log(time))
  d <- model$data
  peer <- survival::survreg(survival::Surv(time, 1 - event) ~ marker + a, d, control = exact)
  weight <- d$event / (1 - survival::psurvreg(d$time, predict(peer, type = "lp"), peer$scale))
  weight <- pmin(weight, quantile(weight[d$event == 1], 0.9))
  model[2:5] <- lapply(model[2:5], list)
  for (method in all_methods) {
    fit <- fit_with(
      model, method = method, outcome = ~ survival::Surv(time, event),
      censoring = censoring_weights(~ marker + a, "weibull", 0.9)
    )
    expect_within(
      coef(fit), reference_with(model, method = method, outcome = "log_time", ipcw = weight)$coefficients, 1e-7
    )
  }
})

test_that("AFT fits agree with survreg()", {
  model <- rotterdam_model()
  d <- model$data
  p <- reference_logistic(model.matrix(model$treatment, d), d$hormon, rep(1, nrow(d)))
  d$balance <- abs(d$hormon - p)
  formula <- update(model$treatment_free, survival::Surv(dtime, death) ~ . + hormon + hormon:(er_pos + meno + pr_pos))
  for (name in c("weibull", "lognormal", "loglogistic")) {
    fit <- fit_with(model, censoring = censoring_aft(name))
    peer <- survival::survreg(formula, d, weights = balance, dist = name, control = exact)
    blip <- predict(peer, transform(d, hormon = 1), type = "lp") - predict(peer, transform(d, hormon = 0), type = "lp")
    expect_within(coef(fit, which = "full"), coef(lm(blip ~ er_pos + meno + pr_pos, d)), 1e-6)
    expect_within(coef(fit), coef(lm(blip ~ er_pos + meno, d)), 1e-6)
    expect_within(fitted(fit), predict(peer, type = "lp"), 1e-6)
    expect_within(fit$stages[[1]]$models$treatment_free$scale, peer$scale, 1e-6)
  }
})

test_that("nobody censored means weights of 1, in the data or in a resample", {
  model <- with_columns(clinic(), event = 1)
  plain <- fit_with(model, outcome = ~ log(time))
  model$outcome <- ~ Surv(time, event)
  expect_same_fit(fit_with(model), plain)
  expect_same_fit(fit_with(model, censoring = censoring_aft("lognormal")), plain)
  for (name in c("logistic", "weibull", "lognormal")) {
    expect_same_fit(fit_with(model, censoring = censoring_weights(~marker, name)), plain)
    fit <- fit_with(with_columns(model, event = seq_along(a) > 2), censoring = censoring_weights(~1, name))
    fit <- quietly(pats_bootstrap(fit, 40, seed = 1))
    without <- vapply(1:40, function(b) !any(1:2 %in% resampled_rows(fit, b)), logical(1))
    expect_gt(sum(without), 0)
    expect_within(
      fit$inference$replicates[without, ], pats_bootstrap(plain, 40, seed = 1)$inference$replicates[without, ], 1e-9
    )
  }
})

test_that("truncation treats whole weights as repeats, and ignores the scale of others", {
  model <- with_columns(clinic(), count = 1 + seq_along(a) %% 3)
  model[c("outcome", "censoring")] <- list(~ Surv(time, event), censoring_weights(~ marker + age, truncate = 0.8))
  repeated <- model$data[rep(1:300, model$data$count), ]
  expect_within(coef(fit_with(model, weights = "count")), coef(fit_with(model, data = repeated)), 1e-9)
  expect_same_fit(fit_with(model, weights = ~ count / 600), fit_with(model, weights = ~ count * pi))
})

test_that("under end-of-study censoring the logistic weights shrink the blip and the AFT model does not", {
  withr::local_seed(1)
  d <- end_of_study(40000, 6, "weibull")
  z <- function(censoring) {
    fit <- quietly(fit_end_of_study(d, censoring))
    (coef(fit) - end_of_study_truth) / sqrt(diag(vcov(fit)))
  }
  expect_lt(max(abs(z(censoring_aft("weibull")))), 4)
  expect_lt(z(censoring_weights(~ X1 + X2 + Z + A))[["A"]], -4)
})

test_that("what cannot be done with a censored outcome is refused", {
  skip_on_cran()
  model <- replace(clinic(), c("outcome", "censoring"), list(~ Surv(time, event), censoring_weights(~marker)))
  expect_report(fit_with(with_columns(model, time = replace(time, c(4, 9), c(0, -1)))), "pats_error_censoring")
  expect_report(fit_with(with_columns(model, event = 0)), "pats_error_censoring")
  expect_report(fit_with(model, censoring = NULL), "pats_error_censoring")
  expect_report(fit_with(model, outcome = "time"), "pats_error_censoring")
  expect_report(fit_with(model, outcome = ~ Surv(time / 2, time, event)), "pats_error_outcome")
  expect_report(fit_with(model, censoring = censoring_aft(), method = "ce_gest"), "pats_error_censoring")
  expect_report(
    fit_with(two_stage(), outcome = ~ Surv(exp(Y), Y > 0), censoring = censoring_aft()), "pats_error_censoring"
  )
  expect_report(fit_with(model, censoring = censoring_weights(~event)), "pats_error_leak")
  expect_report(fit_with(model, censoring = "weibull"), "pats_error_argument")
  expect_report(censoring_weights(~marker, truncate = 99.9), "pats_error_argument")
  expect_report(censoring_weights(event ~ marker), "pats_error_argument")
  expect_report(censoring_aft("exponential"), "pats_error_argument")

  no_deaths <- with_columns(model, event = event * !(a == 1 & site == "west"))
  expect_report(fit_with(no_deaths), "pats_error_inestimable")
  expect_report(fit_with(no_deaths, censoring = censoring_aft()), "pats_error_inestimable")
  expect_report(
    fit_with(with_columns(model, time = 5), censoring = censoring_weights(~1, "weibull")), "pats_error_convergence"
  )
})

test_that("weights that the data contradict warn, and suitable ones do not", {
  skip_on_cran()
  skip_if_not_installed("survival")
  withr::local_seed(1)
  draw <- shared_processes()$draw_study_end
  for (model in c("logistic", "weibull", "lognormal")) {
    fit <- function(d) fit_end_of_study(d, censoring_weights(~ X1 + X2 + Z + A, model))
    expect_true(warns(fit(draw(2000, 15, 35)), "pats_warning_censoring_fit"))
    expect_false(warns(fit(suitably_censored(draw(2000, 1e9, 2e9), model)), "pats_warning_censoring_fit"))
  }
  d <- draw(500, 5, 12)
  end <- min(survival::survfit(survival::Surv(time, event) ~ 1, d)$surv)
  expect_match(survival_plateau(log(d$time), d$event, rep(1, 500)), show_percent(end), fixed = TRUE)
})
