thin_smart <- function(...) withr::with_seed(1, smart_thin_paths(...))

# By hand: a regime's value is each path's mean outcome, times the share of its first arm with that response.
regime_weights <- function(d, first, second) {
  follows <- d$A1 == first & d$A2 == second[d$R + 1]
  responders <- mean(d$R[d$A1 == first])
  follows * ifelse(d$R == 1, responders, 1 - responders) / ave(d$R, d$A1, d$R, d$A2, FUN = length)
}

hand_df <- function(weights) {
  shares <- weights^2 / sum(weights^2)
  1 / sum(shares^2 / (1 - shares))
}

test_that("a regime with two patients on a path has their degrees of freedom, and a warning that names the path", {
  model <- thin_smart()
  fit <- fit_with(model)
  warning <- expect_warning(value <- pats_value(fit, rules = "embedded", seed = 1), class = "pats_warning_thin_path")
  for (path in c("A1 = 0; A2 = 1 if R == 0", "A1 = 1; A2 = 0 if R == 1")) {
    expect_match(conditionMessage(warning), paste0("the 2 patients on the path \"", path, "\""), fixed = TRUE)
  }
  plain <- quietly(pats_value(fit, rules = "embedded", seed = 1, adjust = FALSE))
  expect_equal(value$estimate, plain$estimate)

  # Row 6 takes a path of two patients, and row 4 none under 24.
  thin <- regime_weights(model$data, 0, c(1, 0))
  filled <- regime_weights(model$data, 0, c(0, 0))
  expect_equal(value$conf.high[6] - value$estimate[6], qt(0.975, hand_df(thin)) * value$std.error[6])
  expect_equal(c(value[4, 2:5]), c(plain[4, 2:5]))
  pair <- subset(tidy(value, TRUE, type = "pairs"), term == value$strategy[4] & versus == value$strategy[6])
  expect_equal(pair$p.value, 2 * pt(-abs(pair$statistic), hand_df(thin - filled)))
  expect_warning(test <- anova(value, c(4, 6)), class = "pats_warning_thin_path")
  expect_equal(test$p.value, pair$p.value)
  against <- quietly(pats_value(fit, rules = "embedded", seed = 1, reference = 4))
  expect_equal(against$difference.low[6], pair$conf.low)
  expect_no_warning(anova(value, c(4, 11)))
  expect_output(print(value), "rest on few patients")
})

test_that("a thin path's share of the variance is that of the mean of its patients", {
  model <- thin_smart()
  path <- with(model$data, A1 == 0 & R == 0 & A2 == 1)
  model$data$Y <- replace(1e-6 * model$data$Y, path, c(-1, 1))
  value <- quietly(pats_value(fit_with(model), rules = "embedded", seed = 1))
  expect_equal(value$std.error[6], 27 / 56 * sd(c(-1, 1)) / sqrt(2), tolerance = 0.02)
})

test_that("the joint test of thin regimes has Hotelling's distribution", {
  value <- quietly(pats_value(fit_with(thin_smart()), rules = "embedded", seed = 1))
  test <- quietly(anova(value))
  regimes <- expand.grid(responder = 0:1, other = 0:1, first = 0:1)
  weights <- apply(regimes, 1, function(x) regime_weights(thin_smart()$data, x[3], x[2:1]))
  shares <- hat(weights[, -1] - weights[, 1], intercept = FALSE)
  df <- 15 / sum(shares^2 / (1 - shares))
  expect_equal(test$p.value, pf(test$statistic * (df - 4) / (5 * df), 5, df - 4, lower.tail = FALSE))
})

test_that("constants and users' rules are corrected in one stage, unless the model pools the effect", {
  skip_on_cran()
  model <- withr::with_seed(1, rare_at_one_site(3))
  d <- model$data
  cell <- ave(d$A, d$site, d$A, FUN = length)
  for (method in c("aipw_dwols", "ce_dwols", "ce_gest")) {
    warning <- expect_warning(
      value <- pats_value(fit_with(model, method = method), rules = list(first = ~ site == 0), seed = 1),
      class = "pats_warning_thin_path"
    )
    path <- "3 of the 23 patients on the path \"A = 1\" (rows 1, 2 and 3)"
    expect_match(conditionMessage(warning), path, fixed = TRUE)
    df <- c(hand_df(d$A / cell), hand_df((d$A != d$site) / cell))
    expect_equal((value$conf.high - value$estimate)[c(3, 6)], qt(0.975, df) * value$std.error[c(3, 6)])
  }
  pooled <- fit_with(model, method = "ce_dwols", blip = ~1)
  expect_no_warning(value <- pats_value(pooled, seed = 1))
  expect_equal(value$conf.low, pats_value(pooled, seed = 1, adjust = FALSE)$conf.low)

  learnt <- quietly(pats_crossfit(Y, A ~ site, ~site, ~1, d, learner_glm(), seed = 1))
  expect_warning(pats_value(learnt), class = "pats_warning_thin_path")
})

test_that("five on a path are corrected in silence, unless the outcome is binary or skewed", {
  skip_on_cran()
  value_of <- function(...) pats_value(fit_with(thin_smart(c(25, 5, 24, 8, 8, 19, 5, 26), ...)), rules = "embedded")
  expect_no_warning(value <- value_of())
  expect_gt(max((value$conf.high - value$estimate) / value$std.error), qt(0.975, 8))
  expect_warning(risks <- value_of(function(n) rbinom(n, 1, 0.3)), class = "pats_warning_thin_path")
  expect_true(all(risks$conf.low >= 0 & risks$conf.high <= 1))
  expect_true(warns(value_of(rexp), "pats_warning_thin_path"))
})

test_that("weights, clusters and censoring count towards a path's patients", {
  skip_on_cran()
  model <- withr::with_seed(1, rare_at_one_site(12))
  model$data <- transform(model$data, w = c(30, rep(1, 79)))
  expect_false(warns(pats_value(fit_with(model), seed = 1), "pats_warning_thin_path"))
  expect_true(warns(pats_value(fit_with(model, weights = ~w), seed = 1), "pats_warning_thin_path"))
  model$data$family <- c(rep(1:2, 6), 13:80)
  expect_true(warns(pats_value(fit_with(model, cluster = ~family), seed = 1), "pats_warning_thin_path"))

  skip_if_not_installed("survival")
  model <- withr::with_seed(1, rare_at_one_site(4))
  model$data <- transform(model$data, time = exp(Y), died = seq_len(80) %% 7 > 0)
  fit <- fit_with(model, outcome = ~ survival::Surv(time, died), censoring = censoring_augmented(horizon = 1.5))
  expect_true(warns(pats_value(fit, times = c(0.5, 1), seed = 1), "pats_warning_thin_path"))
  curves <- quietly(pats_value(fit, times = c(0.5, 1), seed = 1))
  everyone <- subset(curves, strategy == "treat everyone")
  differences <- tidy(curves, TRUE, type = "differences")
  expect_equal(differences$conf.low[differences$versus == "treat everyone"], everyone$difference.low)
  expect_true(all(everyone$difference - everyone$difference.low > qt(0.975, 8) * everyone$difference.std.error))
})

test_that("a well-filled SMART keeps its numbers, with no warning", {
  fit <- fit_with(withr::with_seed(1, smart_trial(400)), method = "aipw_dwols")
  expect_no_warning(value <- pats_value(fit, rules = "embedded", seed = 1))
  plain <- pats_value(fit, rules = "embedded", seed = 1, adjust = FALSE)
  expect_identical(c(value), c(plain))
  expect_identical(anova(value), anova(plain))
})
