test_that("with saturated models the scores are the augmented inverse-weighted ones", {
  withr::local_seed(1)
  d <- transform(pats_simulate(600), Y = Y - A)
  fit <- pats_ce_dwols(Y, A ~ X1 * X2, ~ X1 * X2, ~ X1 * X2, ~X1, d, propensity = 0.5)
  fold <- draw_folds(fit, 3, seed = 1)
  scores <- matrix(NA, 600, 5)
  for (k in 1:3) {
    train <- d[fold != k, ]
    test <- d[fold == k, ]
    outcome <- lm(Y ~ A * X1 * X2, train)
    p <- predict(lm(A ~ X1 * X2, d), test)
    mean_under <- function(a, rows = test) predict(outcome, transform(rows, A = a))
    partial <- tapply(mean_under(1, train) - mean_under(0, train), train$X1, mean)[test$X1 + 1] > 0
    score <- function(a) mean_under(a) + (test$A == a) / dbinom(a, 1, p) * (test$Y - mean_under(a))
    scores[fold == k, ] <- cbind(
      score(as.vector(partial + 0)), score((mean_under(1) > mean_under(0)) + 0), score(1), score(0), test$Y
    )
  }
  value <- pats_value(fit, folds = 3, seed = 1, widen = FALSE)
  expect_within(value$estimate, colMeans(scores), 1e-9)
  expect_within(value$std.error, apply(scores, 2, sd) / sqrt(600), 1e-9)
  expect_within(
    unlist(value[4, c("difference", "difference.std.error")]),
    with(t.test(scores[, 1] - scores[, 4]), c(estimate, stderr)), 1e-9
  )
})

test_that("a first treatment's effect through a later modifier counts, for every estimator", {
  skip_on_cran()
  withr::local_seed(2)
  model <- c(mediated$model, list(data = mediated$generator(50000), pseudo_outcome = "consistent"))
  for (method in all_methods) {
    value <- pats_value(fit_with(model, method = method), folds = 2)
    expect_lt(max(abs(value$estimate - tail(mediated_values, nrow(value))) / value$std.error), 4)
  }
  # The published rule withholds the first treatment from half, who lose 0.424 each.
  published <- pats_value(fit_with(model, pseudo_outcome = "published"), folds = 2)
  expect_lt(abs(published$difference[2] + mediated$truth[["A1"]] / 2) / published$difference.std.error[2], 4)
})

test_that("intervals cover, and tailoring on noise gains nothing", {
  skip_on_cran()
  withr::local_seed(3)
  covered <- replicate(
    150,
    with(
      pats_value(ten_modifiers(1000, c(1, 1)), 5), conf.low <= ten_modifier_values & ten_modifier_values <= conf.high
    )
  )
  # Three Monte Carlo errors below 95%.
  expect_gt(min(rowMeans(covered)), 0.896)
  # At the size of validation/value-coverage.R, which also measures the slight loss shown in small samples.
  gains <- replicate(150, pats_value(ten_modifiers(2000, 0, ~ X1 + X2 + X3 + X4 + X5))$difference[4])
  expect_lt(abs(t.test(gains)$statistic), 3)
})

test_that("censored outcomes give the mean log time", {
  skip_if_not_installed("survival")
  withr::local_seed(4)
  d <- end_of_study(20000, 40, "weibull")
  no_one <- 0.75 + 0.6 * digamma(1)
  truth <- no_one + c(0.25, 0.275, 0.2, 0)
  for (censoring in list(censoring_aft("weibull"), censoring_weights(~1, "weibull"))) {
    value <- pats_value(quietly(fit_end_of_study(d, censoring)), folds = 2)[1:4, ]
    expect_lt(max(abs(value$estimate - truth) / value$std.error), 4)
    expect_lt(max(value$std.error), 0.015)
  }
})

test_that("folds keep clusters whole, and the seed governs them", {
  withr::local_seed(5)
  fit <- fit_process(clustered, 500, cluster = "clinic")
  expect_true(all(tapply(draw_folds(fit, 5, 1), fit$input$cluster, var) == 0))
  before <- .Random.seed
  expect_identical(pats_value(fit, seed = 1), pats_value(fit, seed = 1))
  expect_identical(.Random.seed, before)
  expect_identical(withr::with_seed(2, pats_value(fit)), withr::with_seed(2, pats_value(fit)))
  expect_report(pats_value(fit, folds = 51), "pats_error_argument")
  thin <- with_columns(clinic(), rare = seq_along(a) %in% c(which(a == 0)[1], which(a == 1)[1]))
  expect_report(pats_value(fit_with(thin, blip = ~ sex + rare), seed = 1), "pats_error_inestimable")
})

test_that("differences cover when treatment does nothing", {
  skip_on_cran()
  withr::local_seed(4)
  draw <- shared_processes()$draw_no_effect
  covered <- replicate(300, {
    value <- pats_value(pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, draw(1000)))
    value$difference.low <= 0 & value$difference.high >= 0
  })
  # The bound is 93% less two Monte Carlo errors; without widening, four in five cover.
  expect_gt(min(rowMeans(covered)), 0.9)
})

test_that("folds share each treatment evenly, and suit few clusters", {
  fit <- fit_with(clinic())
  expect_lte(max(apply(table(draw_folds(fit, NULL, 1), clinic()$data$a), 2, function(x) diff(range(x)))), 1)
  expect_identical(max(draw_folds(fit_with(clinic(), cluster = rep(1:6, 50)), NULL, 1)), 6)
  expect_snapshot(print(pats_value(fit, seed = 1)), cran = TRUE)
})

test_that("a value refuses work without end, and says how to use the patients that `subset` left out", {
  set.seed(1)
  d <- data.frame(x = rnorm(400), site = 1:4, A = rbinom(400, 1, 0.5), Y = rnorm(400), time = rexp(400), died = 1)
  fit <- pats_ce_dwols(Y, A ~ 1, ~x, ~x, ~x, d, subset = site <= 2)
  expect_error(pats_value(fit, repeats = 1e6), "at most 10,000", class = "pats_error_argument")
  expect_error(pats_value(fit, newdata = d[d$site > 2, ]), "data = subset(", fixed = TRUE, class = "pats_error_empty")
  advised <- pats_value(pats_ce_dwols(Y, A ~ 1, ~x, ~x, ~x, subset(d, site <= 2)), newdata = d[d$site > 2, ])
  expect_equal(advised$estimate[advised$strategy == "observed care"], mean(d$Y[d$site > 2]), tolerance = 1e-3)

  curves <- quietly(update(fit, outcome = survival::Surv(time, died), censoring = censoring_weights(~1, horizon = 1)))
  expect_error(pats_value(curves, times = seq(0, 1, length.out = 1e5)), "the most is", class = "pats_error_argument")
})

test_that("drop-out puts no condition on a regime, and trees are selected from cross-fitted scores with it", {
  set.seed(1)
  d <- data.frame(x = rnorm(600), z = rnorm(600), A = rbinom(600, 1, 0.5), B = rbinom(600, 1, 0.5))
  d$Y <- 2 * d$A * sign(d$x) + rnorm(600)
  d[1:100, c("B", "Y")] <- NA
  two <- quietly(pats_aipw_dwols(
    Y, list(A ~ 1, B ~ 1), list(~1, ~A), list(~1, ~A), list(~1, ~1), d, censoring = dropout_augmented()
  ))
  expect_identical(
    tail(quietly(pats_value(two, rules = "embedded"))$strategy, 4), paste0("A = ", c(0, 0, 1, 1), "; B = ", 0:1)
  )
  tree <- quietly(
    pats_crossfit(Y, A ~ 1, ~ x + z, rule_tree(~ x + z), d, learner_glm(), censoring = dropout_augmented())
  )
  sets <- quietly(pats_select(tree, seed = 1))
  # The best rule treats when x > 0, and is worth 1.
  expect_lt(abs(max(sets$estimate) - 1), 3 * sets$std.error[which.max(sets$estimate)])
})
