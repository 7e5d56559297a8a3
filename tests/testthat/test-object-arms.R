arms <- process_model("arms", 500)
first_stage <- c(lapply(arms[1:4], `[[`, 1), arms[5:6])

test_that("arms give the reference values, named as lm() would", {
  expect_reference_values("arms")
  expect_reference_values("arms_iptw_weighted")
  expect_named(coef(fit_with(arms)), c("A1low", "A1low:X1", "A1high", "A1high:X1", "A2", "A2:X2"))
  expect_same_fit(fit_with(arms, method = "integrate_dwols"), fit_with(arms))
})

test_that("the multinomial model is nnet's", {
  skip_if_not_installed("nnet")
  d <- transform(arms$data, w = 1:2)
  peer <- nnet::multinom(A1 ~ X1 + Z1, d, weights = w, trace = FALSE, reltol = 1e-15, maxit = 1000)
  stage <- fit_with(arms, data = d, weights = "w")$stages[[1]]
  expect_within(stage$models$treatment$coefficients, c(t(coef(peer))), 1e-5)
  expect_within(stage$propensity, fitted(peer), 1e-6)
})

test_that("the sandwich is the numerical derivative, and a replicate a fresh fit", {
  skip_on_cran()
  model <- process_model("arms", 150)
  for (method in all_methods) {
    expect_differentiated(fit_with(model, method = method, variance = "sandwich"))
    expect_fresh_replicates(arms, method = method, density = "marginal")
  }
  for (method in c("integrate_dwols", "iptw_dwols")) {
    expect_differentiated(fit_with(model, method = method, balance = "iptw", density = "marginal", maximize = FALSE))
  }
})

test_that("reordering the arms changes no recommendation", {
  other <- with_columns(arms, A1 = factor(A1, c("high", "usual", "low")))
  for (method in all_methods) {
    fits <- lapply(list(arms, other), fit_with, method = method, variance = "sandwich")
    expect_identical(as.character(predict(fits[[1]])), as.character(predict(fits[[2]])))
    expect_identical(predict(fits[[1]], stage = 2), predict(fits[[2]], stage = 2))
  }
})

test_that("effects compare any pair, as a refit with that reference does", {
  fit <- fit_with(arms)
  releveled <- pats_effects(fit_with(with_columns(arms, A1 = relevel(A1, "low"))), stage = 1)
  numbers <- c("estimate", "std.error", "conf.low")
  expect_equal(
    pats_effects(fit, stage = 1, contrast = c("high", "low"))[numbers], releveled[c(2, 4), numbers],
    ignore_attr = TRUE, tolerance = 1e-6
  )
  expect_identical(pats_effects(fit, stage = 1, contrast = "pairwise")$reference[1:3], c("usual", "usual", "low"))
  expect_report(pats_effects(fit, contrast = c("high", "low")), "pats_error_argument")
  new <- data.frame(X1 = c(0, 1, NA))
  by_arm <- cbind(low = coef(fit)[1:2], high = coef(fit)[3:4])
  expect_equal(predict(fit, new, type = "blip"), cbind(1, new$X1) %*% by_arm)
  expect_equal(predict(fit, new, interval = "confidence")[1, 2:3, "high"], confint(fit)[3, ], ignore_attr = TRUE)
  expect_identical(predict(fit, new), factor(c("low", "high", NA), levels(arms$data$A1)))
})

test_that("an averaged rule's contrasts have the variance of their own derivative", {
  skip_on_cran()
  model <- c(process_model("arms", 200)[5:6], treatment = A1 ~ Z1, treatment_free = ~ X1 + Z1, blip = ~ X1 * X2 + Z1)
  for (density in c("empirical", "marginal")) {
    fit <- fit_with(model, method = "integrate_gest", density = density, tailor = ~ X1 + X2, variance = "sandwich")
    effects <- pats_effects(fit, model$data[1:4, ], contrast = c("high", "low"))
    expect_differentiated(fit, function(stages) drop(stages[[1]]$blip[1:4, ] %*% c(-1, 1)), effects$std.error^2)
  }
})

test_that("known propensities are one for each arm, or a matrix", {
  shares <- c(prop.table(table(arms$data$A1)))
  expected <- coef(fit_with(first_stage, treatment = A1 ~ 1))
  for (given in list(shares, unname(shares), rev(shares), matrix(shares, 500, 3, byrow = TRUE), list(shares))) {
    expect_equal(coef(fit_with(first_stage, propensity = given)), expected)
  }
  expect_report(fit_with(first_stage, propensity = 0.5), "pats_error_propensity")
  expect_report(fit_with(first_stage, propensity = c(0.3, 0.3, 0.3)), "pats_error_propensity")
  expect_report(fit_with(first_stage, propensity = c(0.1, 0.1, 0.8), quiet = FALSE), "pats_warning_propensity")
})

test_that("everything that reads a fit works, with censoring too", {
  skip_on_cran()
  fit <- fit_with(arms)
  expect_readable(fit)
  expect_snapshot(fit, cran = TRUE)
  expect_snapshot(fit_with(first_stage, tailor = ~Z1), cran = TRUE)
  expect_snapshot(fit_with(first_stage, tailor = ~ X1 + Z1), cran = TRUE)
  expect_readable(fit_with(arms, method = "iptw_gest", eligible = list(~ Z2 > -1, NULL), cluster = rep(1:50, 10)))
  skip_if_not_installed("survival")
  model <- replace(first_stage, "outcome", list(~ survival::Surv(exp(Y / 4), X2 + A2 > 0)))
  model$data <- model$data[1:200, ]
  for (censoring in list(censoring_weights(~ Z1 + A1), censoring_weights(~Z1, "weibull"), censoring_aft())) {
    expect_differentiated(fit_with(model, censoring = censoring))
    expect_fresh_replicates(model, censoring = censoring)
  }
})

test_that("each arm for all is worth the mean that a saturated model gives it", {
  skip_on_cran()
  d <- process_model("arms", 4000)$data
  value <- pats_value(ats_dwols(Y, A1 ~ X1, ~X1, ~X1, d), seed = 1)
  expect_identical(value$strategy[2:4], paste(levels(d$A1), "for all"))
  expect_within(value$estimate[2:4], tapply(d$Y, d[c("A1", "X1")], mean) %*% prop.table(table(d$X1)), 0.01)
})

test_that("a slip, or a code for missing, does not become an arm", {
  with_value <- function(value, count = 8) {
    fit_with(with_columns(arms, A1 = replace(as.character(A1), seq_len(count), value)))
  }
  for (slip in c("Low", "low ", "hihg", "usal", "", "NA", "Unknown", "-99")) {
    expect_error(with_value(slip), encodeString(slip, quote = "\""), fixed = TRUE, class = "pats_error_treatment")
  }
  expect_report(with_value("Low"), "pats_error_treatment")
  expect_report(with_value("?"), "pats_error_treatment")
  expect_report(with_value("other", 2), "pats_error_treatment")
  expect_error(fit_with(with_columns(arms, A1 = factor(c(0, 1, 99)[A1]))), "missing", class = "pats_error_treatment")
  expect_length(coef(fit_with(with_columns(arms, A1 = c("dose 1", "dose 2", "dose 1.5")[A1]))), 6)
  expect_report(fit_with(with_columns(arms, X1 = X1 * (A1 != "high"))), "pats_error_inestimable")
  expect_report(fit_with(arms, pseudo_outcome = "published"), "pats_error_argument")
  expect_error(PATS(Y, ~X1, ~X1, NULL, A1 ~ X1, ~X1, arms$data), "must be binary", class = "pats_error_treatment")
})

test_that("a SMART is two stages with complementary patients, in one column or two", {
  withr::local_seed(1)
  d <- data.frame(X = coin(4000), A1 = coin(4000), Y = rnorm(4000))
  d$responded <- coin(4000, d$A1 - 0.5) == 1
  d$A2 <- ifelse(d$responded, sample(c("keep", "taper"), 4000, TRUE), sample(c("add", "swap", "wait"), 4000, TRUE))
  d$Y <- d$Y + 2 * d$responded + (d$A2 == "taper") * (2 * d$X - 1) + (d$A2 == "swap")
  smart <- function(second, third) {
    quietly(ats_dwols(
      Y, list(A1 ~ 1, second, third), list(~X, ~X, ~X), list(~1, ~X, ~1), transform(d, B = A2),
      eligible = list(NULL, ~responded, ~ !responded)
    ))
  }
  fit <- smart(A2 ~ 1, A2 ~ 1)
  expect_same_fit(fit, smart(A2 ~ 1, B ~ 1))
  truth <- c(1.5 * (plogis(0.5) - plogis(-0.5)), -1, 2, 1, 0)
  expect_lt(max(abs(coef(fit) - truth) / sqrt(diag(vcov(fit)))), 3)
  expect_identical(model.frame(fit)$A2, d$A2)
})
