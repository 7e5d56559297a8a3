skip_if_not_installed("survival")
shared <- shared_processes()

fit_study <- function(study, censoring, ...) do.call(pats, c(study$arguments, list(censoring = censoring, ...)))
contradiction <- function(code) {
  found <- NULL
  quietly(withCallingHandlers(code, pats_warning_censoring_fit = function(w) found <<- conditionMessage(w)))
  found
}
advised <- function(message) str2lang(sub("(?s).*`(update[^`]*)`.*", "\\1", message, perl = TRUE))

test_that("the test of proportional hazards is cox.zph()'s, with strata and ties", {
  set.seed(1)
  study <- shared$early_loss()
  d <- study$arguments$data
  d$time <- study$arguments$data$time <- ceiling(d$time * 10) / 10
  fit <- quietly(fit_study(study, censoring_weights(~ A + Z + strata(X), horizon = 5)))
  d$lost <- !d$event & d$time < 5
  d$end <- pmin(d$time, 5) - 0.01 * !d$lost
  strata <- survival::strata
  cox <- survival::coxph(survival::Surv(end, lost) ~ A + Z + strata(X), d, ties = "breslow")
  expected <- survival::cox.zph(cox, transform = ecdf(d$end[d$lost]))$table[1:2, "chisq"]
  expect_equal(interval_tests(fit, 1)$trend$plain^2, expected, tolerance = 1e-6)
})

test_that("each model's contrast is that of the fit's weights, and its variance allows for fitting", {
  skip_on_cran()
  for (model in c("cox", "km", "weibull", "lognormal")) {
    set.seed(2)
    study <- shared$treatment_left_out()
    d <- study$arguments$data
    cases <- runif(1000, 0.5, 2)
    fit <- quietly(fit_study(study, censoring_weights(~X, model, horizon = 5), weights = cases))
    balance <- interval_tests(fit, 1)$balance
    centred <- d$A - weighted.mean(d$A, cases)
    gap <- weighted.mean(centred, cases * ipc_weights(fit, 1)) / sqrt(weighted.mean(centred^2, cases))
    expect_equal(balance$gap[["A"]], gap, tolerance = 1e-6)
    expect_lt(balance$z[["A"]], -4)
  }
  z <- replicate(60, {
    fit <- quietly(fit_study(shared$treatment_left_out(), censoring_weights(~ A + X + Z, horizon = 5)))
    interval_tests(fit, 1)$balance$z[["Z"]]
  })
  expect_true(sd(z) > 0.6 && sd(z) < 1.3)
})

test_that("the warning names the variable, and its advice runs without it", {
  set.seed(3)
  d <- shared$early_loss()$arguments$data
  message <- contradiction(fit <- pats(
    survival::Surv(time, event), A ~ X + Z, ~ X + Z, ~ X + Z, ~X, d,
    censoring = censoring_weights(~ A + X + Z, horizon = 5, scale = "survival", corrected = TRUE)
  ))
  expect_match(message, "censoring for `A` falls with time")
  expect_null(contradiction(again <- eval(advised(message))))
  expect_true(is_augmented(again$censoring))
  expect_identical(again$outcome_label, fit$outcome_label)

  p <- shared$dropout_process
  d <- p$draw(2000)
  wrong <- dropout_weights(list(~Z1, ~X2))
  message <- contradiction(fit <- pats(Y, p$treatment, p$treatment_free, p$blip, p$tailor, d, censoring = wrong))
  expect_match(message, "Stage 2, `censoring`: .* in `Z2`")
  expect_null(contradiction(again <- eval(advised(message))))
  expect_true(is_augmented(again$censoring))

  p <- shared$survival_process
  d <- p$draw(4000)
  wrong <- censoring_weights(list(~X1, ~X2), horizon = 5, start = list(NULL, d$start2))
  message <- contradiction(
    fit <- pats(survival::Surv(time, event), p$treatment, p$treatment_free, p$blip, p$tailor, d, censoring = wrong)
  )
  expect_true(is_augmented(quietly(eval(advised(message)))$censoring))
})

test_that("copies of a patient in one cluster add no evidence", {
  set.seed(4)
  study <- shared$late_horizon(500)
  censoring <- censoring_weights(study$censoring, horizon = 4)
  once <- interval_tests(quietly(fit_study(study, censoring)), 1)
  study$arguments$data <- study$arguments$data[rep(1:500, 20), ]
  expect_null(contradiction(fit <- fit_study(study, censoring, cluster = rep(1:500, 20))))
  expect_equal(interval_tests(check_fit(fit), 1)$trend$z, once$trend$z, tolerance = 0.15)
})

test_that("a large study is tested on rows from all through it", {
  rows <- tested_rows(rep(c(TRUE, TRUE, FALSE), 1e5))
  expect_length(rows, 50000)
  expect_equal(tabulate(rows %% 3, 2) / 50000, c(0.5, 0.5), tolerance = 0.02)
  expect_gt(max(rows), 299990)
})

visits_fit <- function(d, censoring, shared = TRUE, ...) {
  model <- list(
    outcome = ~ Surv(start, stop, event), treatment = A ~ lab, treatment_free = ~ symptom + lab, blip = ~1, tailor = ~1,
    data = d, visits = by_visit(~id, ~visit, shared), censoring = censoring
  )
  fit_with(model, ...)
}

test_that("with visits, the test of proportional hazards is cox.zph()'s on counting-process rows", {
  set.seed(5)
  d <- transform(dying_visits(500, lost = 0.15), high = symptom > 0)
  d$lost <- !d$event & d$stop < d$start + 1
  strata <- survival::strata
  cox <- survival::coxph(survival::Surv(start, stop, lost) ~ A + lab + strata(high), d, ties = "breslow")
  expected <- survival::cox.zph(cox, transform = ecdf(d$stop[d$lost]))$table[1:2, "chisq"]
  for (shared in c(TRUE, FALSE)) {
    fit <- visits_fit(d, censoring_weights(~ A + lab + strata(high), horizon = 4), shared, eligible = ~ visit == 1)
    expect_equal(interval_tests(fit, 1)$trend$plain^2, expected, tolerance = 1e-6)
  }
})

test_that("with visits, the test of balance has its level, and its warning and the plot speak of visits", {
  skip_on_cran()
  set.seed(6)
  for (model in c("cox", "weibull")) {
    z <- replicate(40, {
      fit <- visits_fit(dying_visits(500, lost = 0.15), censoring_weights(~ lab + A, model, horizon = 4))
      interval_tests(fit, 1)$balance$z[["symptom"]]
    })
    expect_true(abs(mean(z)) < 0.5 && sd(z) > 0.6 && sd(z) < 1.3)
  }
  d <- dying_visits(3000, lost = 0.2)
  message <- contradiction(fit <- visits_fit(d, censoring_weights(~A, horizon = 4), quiet = FALSE))
  expect_match(message, "differ from all visits in `lab`")
  expect_match(weights_figure(fit, 1)$subtitle, "uncensored visits")
})

test_that("the zeros of the rows with no decision are not tested as covariates", {
  set.seed(7)
  d <- dying_visits(500)
  for (shared in c(TRUE, FALSE)) {
    fit <- visits_fit(d, censoring_weights(~A, horizon = 4), shared, eligible = ~ visit == 2 | lab > 0)
    expect_false("(Intercept)" %in% interval_tests(fit, 1)$balance$name)
    expect_true("A" %in% interval_tests(fit, 1)$balance$name)
  }
})
