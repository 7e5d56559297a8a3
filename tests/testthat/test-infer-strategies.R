test_that("embedded regimes follow `eligible`, and have the values of plain weighting", {
  withr::local_seed(1)
  model <- smart_trial(2000, 1)
  d <- model$data
  value <- pats_value(fit_with(model), rules = list("embedded", mine = list("A", "keep", "boost", "swap")), seed = 1)
  first <- rep(c("A", "B"), each = 4)
  responders <- rep(c("keep", "taper"), each = 2, times = 2)
  others <- c("add", "boost", "add", "boost", "swap", "wait", "swap", "wait")
  names <- sprintf(
    "first = %s; second = %s if responded, %s if !responded & first == '%s'", first, responders, others, first
  )
  expect_identical(value$strategy, c("partial rule", "fully adaptive rule", "observed care", names, "mine"))
  chance <- ave(d$y, d$first, d$second, FUN = length) / ave(d$y, d$first, d$responded, FUN = length)
  weighted <- mapply(
    function(a, b, c) weighted.mean(d$y, (d$first == a & d$second %in% c(b, c)) / chance), first, responders, others
  )
  expect_within(value$estimate[4:11], weighted, 0.005)
  expect_identical(value$estimate[12], value$estimate[5])
  test <- anova(value)
  expect_identical(test$df, 5L)
  expect_lt(test$p.value, 1e-4)
})

test_that("a stage's options are those of the regime's followers", {
  skip_on_cran()
  withr::local_seed(2)
  d <- data.frame(a = rbinom(600, 1, 0.5), y = rnorm(600))
  d$b <- factor(ifelse(runif(600) < 0.5, "stay", ifelse(d$a == 1, "up", "down")), c("stay", "up", "down"))
  fit <- quietly(ats_dwols(y, list(a ~ 1, b ~ 1), list(~1, ~1), list(~1, ~1), d))
  expect_message(value <- pats_value(fit, rules = "embedded", seed = 1), class = "pats_message_pooled")
  expect_identical(value$strategy[-(1:2)], paste0("a = ", c(0, 0, 1, 1), "; b = ", c("stay", "down", "stay", "up")))
  expect_error(pats_value(fit_with(process_model("dose", 300)), rules = "embedded"), "dose", class = "pats_error_rule")
})

test_that("a constant is a rule", {
  fit <- fit_with(clinic())
  value <- pats_value(fit, rules = list(none = 0, all = TRUE), seed = 1)
  expect_identical(value$estimate[6:7], value$estimate[4:3])
  expect_error(pats_value(fit, rules = list(other = "Lev")), "not a treatment", class = "pats_error_rule")
})

test_that("the print says when a rule that is a fixed strategy pays for being learnt", {
  model <- with_columns(clinic(), y = y + 0.1 * a)
  fit <- fit_with(model, tailor = ~1)
  expect_gt(coef(fit), 0)
  value <- pats_value(fit, seed = 1)
  expect_lt(value$estimate[1], value$estimate[3])
  expect_output(print(value), "the partial rule is \"treat everyone\"")
  clear <- pats_value(fit_with(with_columns(model, y = y + 20 * a), tailor = ~1), seed = 1)
  expect_no_match(capture_output(print(clear)), "On all the data|seed")
})
