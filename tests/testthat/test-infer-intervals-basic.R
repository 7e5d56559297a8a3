reflected <- function(estimate, draws, level = 0.95) {
  2 * estimate - quantile(draws, c(1 + level, 1 - level) / 2, names = FALSE)
}

test_that("every table has basic intervals if m is below n, and percentile ones otherwise", {
  fit <- fit_with(two_stage())
  smaller <- pats_bootstrap(fit, 200, m = 200, seed = 1)
  draws <- smaller$inference$replicates
  limits <- t(mapply(reflected, coef(fit), asplit(draws, 2)))
  expect_within(confint(smaller), limits, 1e-12)
  expect_within(summary(smaller)$coefficients[, 3:4], limits, 1e-12)
  expect_within(as.matrix(tidy(smaller, TRUE)[c("conf.low", "conf.high")]), limits, 1e-12)
  sum_limits <- reflected(sum(coef(fit)[1:2]), draws[, 1] + draws[, 2])
  profile <- data.frame(X11 = 1)
  expect_within(predict(smaller, profile, 1, interval = "confidence")[1, 2:3], sum_limits, 1e-12)
  expect_within(unlist(pats_effects(smaller, profile, 1)[c("conf.low", "conf.high")]), sum_limits, 1e-12)
  for (scale in c("mean", "ratio")) {
    effects <- function(...) quietly(pats_effects(smaller, scale = scale, ...))
    expect_identical(effects(), effects(type = "basic"))
  }

  whole <- pats_bootstrap(fit, 50, seed = 1)
  expect_identical(confint(whole), confint(whole, type = "percentile"))
  regular <- pats_adaptive_bootstrap(fit_with(clinic()), 50, 10, seed = 1)
  expect_identical(confint(regular), confint(regular, type = "percentile"))
  clustered <- fit_with(two_stage(), cluster = ~ seq_along(Y) %% 40)
  expect_output(print(pats_bootstrap(clustered, 20, seed = 1)), "Percentile intervals")
  expect_output(print(pats_bootstrap(clustered, 20, m = 39, seed = 1)), "Basic intervals")
})

test_that("a basic interval reaches zero at the level that its p-value gives", {
  fit <- pats_bootstrap(fit_with(two_stage()), 200, m = 100, seed = 1)
  p <- tidy(fit)$p.value
  expect_gt(sum(p > 1 / 200), 1)
  for (k in which(p > 1 / 200)) {
    expect_within(min(abs(confint(fit, k, level = 1 - p[k]))), 0, 1e-10)
  }
  expect_identical(basic_p_values(5, cbind(5 + (1:40) / 100)), 1 / 40)
  expect_equal(anova(fit)$p.value[c(2, 4)], p[c(2, 4)])
  centre <- (2 * coef(fit) - colMeans(fit$inference$replicates))[1:2]
  expect_equal(anova(fit)$statistic[1], drop(centre %*% solve(vcov(fit, 1), centre)))

  wald <- 2 * pnorm(-abs(coef(fit)) / sqrt(diag(vcov(fit))))
  expect_equal(summary(fit, type = "percentile")$coefficients[, 6], wald)
  expect_equal(anova(fit, type = "percentile")$p.value[c(2, 4)], unname(wald[c(2, 4)]))
})

test_that("with few events, a basic interval keeps a risk within bounds and a ratio finite", {
  d <- data.frame(A = rep(0:1, each = 50), Y = c(seq_len(50) <= 20, seq_len(50) <= 2))
  fit <- pats_bootstrap(quietly(pats_aipw_dwols(Y, A ~ 1, ~1, ~1, ~1, d)), 200, m = 80, seed = 1)
  effects <- function(...) quietly(pats_effects(fit, ...))
  percentiles <- effects(scale = "mean", type = "percentile")
  expect_lt(2 * 0.04 - percentiles$conf.high[2], 0)
  expect_equal(effects(scale = "mean")$conf.low, c(0.8 - percentiles$conf.high[1], 0))
  expect_equal(effects(scale = "mean")$conf.high, c(0.8, 0.08) - percentiles$conf.low)
  for (scale in c("ratio", "odds_ratio")) {
    expect_equal(effects(scale = scale), effects(scale = scale, type = "wald"))
    half <- effects(scale = scale, level = 0.3, type = "percentile")
    expect_equal(effects(scale = scale, level = 0.3)$conf.low, half$estimate^2 / half$conf.high)
  }
})

test_that("a study can report the paper's percentile intervals", {
  skip_on_cran()
  study <- function(...) {
    pats_study("ce_dwols", 1, 150, 2, 10, level = 0.3, B = 30, B2 = 30, seed = 1, threads = 1, ...)$coverage
  }
  basic <- study(coverage = "adaptive")
  expect_false(identical(study(coverage = "adaptive", type = "percentile"), basic))
  expect_error(study(coverage = "sandwich", type = "basic"), class = "pats_error_argument")
})

test_that("cut-points and the share of clear choices follow the basic intervals", {
  d <- withr::with_seed(1, data.frame(x = runif(300, -2, 2), A = rbinom(300, 1, 0.5), noise = rexp(300)))
  for (maximize in c(TRUE, FALSE)) {
    fit <- quietly(pats_ce_dwols(~ A * x + noise, A ~ 1, ~x, ~x, ~x, d, maximize = maximize))
    fit <- pats_bootstrap(fit, 100, m = 150, seed = 1)
    summary <- summary(fit)
    limits <- predict(fit, interval = "confidence")
    expect_equal(summary$clear, mean(limits[, "lwr"] > 0 | limits[, "upr"] < 0))
    ends <- data.frame(x = unlist(summary$cut_points[c("conf.low", "conf.high")]))
    at_ends <- predict(fit, ends, interval = "confidence")
    expect_within(c(at_ends[1, "upr"], at_ends[2, "lwr"]), c(0, 0), 1e-3)
  }
})

test_that("a best dose at the end of its range keeps a basic interval of some width", {
  d <- withr::with_seed(1, data.frame(D = runif(200), noise = rnorm(200, sd = 0.2)))
  fit <- quietly(pats_ce_dwols(~ noise - (D - 1.2)^2, dose(D, range = c(0, 1)) ~ 1, ~1, ~1, ~1, d))
  fit <- pats_bootstrap(fit, 200, m = 100, seed = 1)
  reflected <- t(2 * coef(fit) - t(fit$inference$replicates))
  doses <- seq(0, 1, 1e-3)
  best <- doses[max.col(reflected %*% rbind(doses, doses^2), "first")]
  effects <- pats_effects(fit)
  expect_identical(effects$recommendation, 1)
  expect_lt(effects$dose.low, 0.99)
  expect_within(c(effects$dose.low, effects$dose.high), quantile(best, c(0.025, 0.975), names = FALSE), 1e-3)
})
