d <- transform(cohort(3, 400), event = Y > 1.5, arm = factor(A + A2))
model <- list(
  outcome = "event", treatment = A ~ 1, treatment_free = ~X, blip = ~X, tailor = ~X, data = d, variance = "sandwich"
)
wilson <- function(events) suppressWarnings(prop.test(sum(events), length(events), correct = FALSE))$conf.int[1:2]
limits <- function(table) t(table[c("conf.low", "conf.high")])

test_that("a plain share has Wilson's interval, with arms, eligibility and no events too", {
  means <- function(...) limits(pats_effects(fit_with(model, ...), scale = "mean"))
  expect_within(means(treatment = A ~ X), sapply(split(d$event, d[c("A", "X")]), wilson), 1e-8)
  expect_within(means(treatment = arm ~ X), sapply(split(d$event, d[c("arm", "X")]), wilson), 1e-7)
  expect_within(means(eligible = ~ Z > 0), with(d[d$Z > 0, ], sapply(split(event, list(A, X)), wilson)), 1e-8)
  none <- d$event & d$A == 1
  expect_within(means(outcome = none), sapply(split(none, d[c("A", "X")]), wilson), 1e-8)
  expect_within(limits(pats_value(fit_with(model), seed = 1))[, 5], wilson(d$event), 1e-4)
})

test_that("the symmetric interval is there on request, and warns with few events", {
  fit <- fit_with(model)
  expect_warning(means <- pats_effects(fit, scale = "mean", type = "wald"), class = "pats_warning_few_events")
  expect_within(means$conf.low, means$estimate - qnorm(0.975) * means$std.error, 1e-12)
  boot <- pats_bootstrap(fit, 50, seed = 1)
  expect_warning(pats_effects(boot, scale = "mean"), class = "pats_warning_few_events")
  expect_identical(pats_effects(boot, scale = "mean", type = "sandwich"), pats_effects(fit, scale = "mean"))
  value <- pats_value(fit, seed = 1, adjust = FALSE)
  expect_within(value$conf.low, value$estimate - qnorm(0.975) * value$std.error, 1e-12)
})

test_that("risks stay between 0 and 1 with weights, clusters and censoring", {
  skip_if_not_installed("survival")
  for (seed in 1:5) {
    fit <- fit_with(
      model, data = cohort(seed, 200), outcome = ~ survival::Surv(t, ev), weights = ~mg, cluster = rep(1:40, 5),
      censoring = censoring_weights(~1, horizon = 0.5 * seed, scale = "survival"), treatment_free = ~ X + Z
    )
    ends <- quietly(cbind(limits(pats_effects(fit, scale = "mean")), limits(pats_value(fit, seed = 1))))
    expect_true(all(ends[1, ] >= 0 & ends[1, ] < ends[2, ] & ends[2, ] <= 1))
  }
})

test_that("an odds ratio is a saturated logistic model's", {
  fit <- fit_with(model, outcome = ~ Y > 0)
  peer <- glm(Y > 0 ~ 0 + factor(X) / A, binomial, d, control = list(epsilon = 1e-14))
  odds <- pats_effects(fit, scale = "odds_ratio")
  expect_within(log(odds$estimate), coef(peer)[3:4], 1e-8)
  expect_within(log(limits(odds)), t(confint.default(peer)[3:4, ]), 1e-6)
  fit <- pats_bootstrap(fit, 20, seed = 1)
  draws <- sapply(1:20, function(index) coef(update(peer, data = d[resampled_rows(fit, index), ]))[3])
  expect_within(log(pats_effects(fit, scale = "odds_ratio")$conf.low[1]), quantile(draws, 0.025), 1e-6)
  expect_error(pats_effects(fit_with(model, outcome = "Y"), scale = "odds_ratio"), class = "pats_error_argument")
})

test_that("a skewed outcome's means and values warn, and its logarithm's do not", {
  for (read in list(function(fit) pats_effects(fit, scale = "mean"), function(fit) pats_value(fit, seed = 1))) {
    expect_warning(read(fit_with(model, outcome = ~ exp(2 * Z))), "too low", class = "pats_warning_skew")
    expect_warning(read(fit_with(model, outcome = ~ -exp(2 * Z))), "too high", class = "pats_warning_skew")
    expect_no_warning(read(fit_with(model, outcome = "Z")))
  }
})

test_that("a summary offers the augmented estimator for a risk or a count", {
  advised <- function(...) any(grepl("seldom linear", summary(fit_with(model, ...))$notes))
  expect_true(advised() && advised(outcome = ~ floor(mg)))
  expect_false(advised(method = "aipw_dwols") || advised(outcome = "Y") || advised(outcome = ~ round(120 + 9 * Y)))
})

test_that("a binary outcome's residuals are binned", {
  figure <- fit_figure(fit_with(model, blip = ~1, tailor = ~1), "residuals", 1, NULL, 0.95)$data
  peer <- lm(event ~ X + A, d, weights = abs(A - mean(A)))
  expect_within(sort(figure$y), sort(tapply(resid(peer), d[c("X", "A")], mean)), 1e-8)
  expect_within(sort(figure$low + figure$x), sort(sapply(split(d$event, d[c("X", "A")]), wilson)[1, ]), 1e-8)
})
