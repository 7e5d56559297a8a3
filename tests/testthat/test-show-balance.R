test_that("differences and effective sizes follow their definitions", {
  model <- clinic()
  d <- model$data
  p <- fitted(glm(model$treatment, binomial, d))
  w <- ifelse(d$a == 1, 1 / p, 1 / (1 - p))
  balance <- pats_balance(fit_with(model, balance = "iptw"))
  spread <- sqrt(mean(tapply(d$marker, d$a, var)))
  expect_identical(balance$term, c("age", "marker", "sitenorth", "sitewest", "sex"))
  expect_within(balance$smd_before[2], coef(lm(marker ~ a, d))[2] / spread, 1e-8)
  expect_within(balance$smd_after[2], coef(lm(marker ~ a, d, weights = w))[2] / spread, 1e-6)
  expect_within(
    unlist(balance[1, c("ess_reference", "ess_treated")]), tapply(w, d$a, function(w) sum(w)^2 / sum(w^2)), 1e-4
  )
})

test_that("overlap weights balance the model's own terms, but not one that it lacks", {
  withr::local_seed(1)
  fit <- fit_process(regular_two_stage("treatment"), 20000)
  balance <- pats_balance(fit)
  expect_identical(balance$smd_after[balance$stage == 1], c(0, 0))
  expect_gt(pats_balance(fit, 1, ~ X11:X12)$smd_after, 0.05)
  expect_identical(pats_balance(ats_dwols(y, a ~ 1, ~1, ~1, clinic()$data))$term, NA_character_)
})
