# A trial in which the effect falls with age, and is larger in some sites.
trial <- function(n = 600, seed = 1) {
  withr::local_seed(seed)
  d <- data.frame(age = runif(n, 30, 80), site = sample(c("a", "b", "c"), n, TRUE), z = rnorm(n), A = rbinom(n, 1, 0.5))
  d$effect <- (65 - d$age) / 10 + c(a = 2, b = 0, c = -2)[d$site]
  cbind(d, Y = d$z + d$A * d$effect + rnorm(n), w = runif(n, 0.5, 2), family = seq_len(n) %/% 3)
}
d <- trial()
x <- ~ age + site + z
model <- list(outcome = ~Y, treatment = A ~ 1, treatment_free = x, blip = x, tailor = ~age, data = d)
budgeted <- function(fit, budget, ...) quietly(pats_value(fit, budget = budget, seed = 1, ...))
row_of <- function(value, strategy) as.list(value[value$strategy == strategy, ])

test_that("a budget is spent from the top, and a tie at the cut-off shares the rest", {
  fit <- fit_with(model)
  ranking <- new_ranking(fit, c(3, -1, 2, 2, 5, 1), c(1, 2, 1, 3, 2, 1))
  expect_equal(
    allocate(ranking, 0.4), list(treated = c(1, 0, 0.25, 0.25, 1, 0), share = 0.4, cut_off = 2, fraction = 0.25)
  )
  expect_equal(allocate(ranking, 0.3)$treated, c(1, 0, 0, 0, 1, 0))
  expect_equal(allocate(ranking, 0.9), list(treated = c(1, 0, 1, 1, 1, 1), share = 0.8))
  expect_identical(allocate(new_ranking(fit, c(9, 1), c(0, 1)), 0)$treated, c(0, 0))
  expect_identical(allocate(new_ranking(fit, c(-1, -2), c(1, 1)), 0.5), list(treated = c(0, 0), share = 0))
})

test_that("the gain and its standard error are those of the formula, in plain R", {
  summarise <- function(y) {
    mean <- weighted.mean(y, d$w)
    c(mean, sqrt(600 / 599 * sum((d$w * (y - mean))^2)) / sum(d$w))
  }
  for (tailor in c(~age, ~site)) {
    fit <- quietly(pats_crossfit(Y, A ~ 1, x, tailor, d, learner_glm(), weights = w, threshold = 0.1, seed = 1))
    gains <- c(stage_scores(fit, 1))
    fold <- fit$engine$splits[[1]]
    for (k in c(0.2, 0.45, 0.95)) {
      terms <- numeric(600)
      for (held in split(1:600, fold)) {
        blips <- round(predict(lm(update(tailor, gains ~ .), cbind(d, gains)[-held, ], weights = w), d), 10)
        above <- function(tau) weighted.mean(blips[-held] > tau, d$w[-held])
        tau <- max(0.1, min(Filter(function(tau) above(tau) <= k, blips[-held])))
        fraction <- if (tau > 0.1) (k - above(tau)) / weighted.mean(blips[-held] == tau, d$w[-held]) else 0
        treated <- (blips[held] > tau) + fraction * (blips[held] == tau)
        terms[held] <- if (tau > 0.1) treated * (gains[held] - tau) + tau * k else treated * gains[held]
      }
      value <- quietly(pats_value(fit, budget = k, widen = FALSE, adjust = FALSE))
      expect_equal(c(value$gain[1], value$gain.std.error[1]), summarise(terms))
      expect_equal(c(value$difference[2], value$difference.std.error[2]), summarise(terms - k * gains))
    }
  }
})

test_that("every estimator recovers a known Qini curve", {
  skip_on_cran()
  large <- trial(8000)
  # The youngest fifth have a mean age of 35. Site "a" is a third of the patients, whose mean effect is 3.
  for (method in c(all_methods[c(1, 2, 3, 5)], "aipw_dwols")) {
    for (case in list(list(~age, 0.2 * 3), list(~site, 0.2 * 3))) {
      fit <- fit_with(model, data = large, method = method, tailor = case[[1]], density = "marginal")
      value <- budgeted(fit, 0.2, folds = 3)
      expect_lt(abs(value$gain[1] - case[[2]]), 3 * value$gain.std.error[1])
      expect_lt(abs(value$difference[3] - (case[[2]] - 0.2)), 3 * value$difference.std.error[3])
      expect_lt(value$gain.std.error[1], 0.025)
    }
  }
})

test_that("with no limit it is the ordinary value, and random allocation lies between everyone and no one", {
  skip_on_cran()
  fits <- list(
    fit_with(model), fit_with(model, method = "aipw_gest", cluster = ~family, weights = ~w),
    fit_with(model, method = "integrate_dwols", tailor = ~site), fit_with(model, method = "ats_dwols"),
    fit_with(model, method = "aipw_dwols", tailor = rule_tree(~ age + site, prune = TRUE, holdout = 0.5)),
    fit_with(with_columns(model, Y = replace(Y, z > 1 & w > 1, NA)), censoring = dropout_weights(~z)),
    fit_with(model, eligible = ~ z > -1, threshold = 0.5)
  )
  for (fit in fits) {
    plain <- quietly(pats_value(fit, seed = 1))
    value <- budgeted(fit, c(0, 0.3, 1))
    rules <- seq_along(estimated_policies(fit))
    ends <- plain$estimate[match(c("treat no one", "treat everyone"), plain$strategy)]
    expect_equal(value$estimate[value$budget == 1][rules], plain$estimate[rules])
    expect_equal(value$std.error[value$budget == 1][rules], plain$std.error[rules])
    expect_equal(value$estimate[value$budget == 0], rep(ends[1], length(rules) + 1))
    expect_equal(row_of(value, "random allocation")$estimate, ends[1] + c(0, 0.3, 1) * diff(ends))
    expect_equal(value$gain, value$estimate - ends[1])
  }
})

test_that("the threshold gives a fit that rule, in either direction", {
  value <- budgeted(fit_with(model), c(0.2, 0.95))
  treated <- predict(fit_with(model, threshold = value$threshold[1]))
  expect_identical(treated == 1, rank(d$age) <= 120)
  expect_equal(value$treated[c(1, 4)], c(0.2, mean(predict(fit_with(model)))))
  mirrored <- budgeted(fit_with(model, outcome = ~ -Y, maximize = FALSE), c(0.2, 0.95))
  same <- c("treated", "threshold", "std.error", "gain", "gain.low", "gain.high")
  expect_equal(as.list(mirrored)[same], as.list(value)[same])
  expect_equal(mirrored$difference, -value$difference)
})

test_that("it says who is treated, and when the budget is more than the rule would use", {
  skip_on_cran()
  expect_snapshot_output(print(budgeted(fit_with(model), c(0.2, 0.95))), cran = TRUE)
  words <- function(tailor, budget, ...) {
    attr(split_by_budget(budgeted(fit_with(model, tailor = tailor, method = "aipw_dwols", ...), budget))[[1]], "rule")
  }
  cut <- as.numeric(sub("treat when age < ", "", words(~age, 0.2)))
  expect_identical(sum(d$age < cut), 120L)
  part <- show_percent((300 - sum(d$site == "a")) / sum(d$site == "b"))
  expect_identical(
    words(~site, 0.5), paste("treat when site = a; and", part, "of those with site = b, chosen at random")
  )
  expect_identical(words(~site, mean(d$site == "a")), "treat when site = a")
  expect_identical(words(~1, 0.25), "treat 25% of all patients, chosen at random")
  part <- show_percent(120 / sum(d$site != "c"))
  expect_identical(words(rule_tree(~site), 0.2), paste("treat", part, "of those with site = a or b, chosen at random"))
})

test_that("a second cohort is ranked by the fit's own rule", {
  skip_on_cran()
  # Here the effect rises with age, so the first cohort's rule does worse than chance.
  other <- transform(trial(3000, 2), Y = Y + A * (age - 55) / 5)
  value <- budgeted(fit_with(model, method = "aipw_dwols"), 0.2, newdata = other)
  young <- rank(other$age) <= 600
  given <- quietly(pats_value(
    fit_with(model, data = other, method = "aipw_dwols"), rules = list(young = function(d) young), seed = 1
  ))
  expect_within(value$estimate[1], row_of(given, "young")$estimate, 0.002)
  expect_lt(value$difference.high[3], 0)
  expect_equal(value$treated[1], 0.2)
})

test_that("it works with survival curves, repeats, rules, a reference and an outcome at each visit", {
  skip_on_cran()
  timed <- with_columns(model, time = exp(Y / 4), event = w < 1.8)
  fit <- fit_with(timed, outcome = ~ survival::Surv(time, event), censoring = censoring_augmented(horizon = 1.5))
  curves <- budgeted(fit, c(0.2, 1), times = c(0.7, 1.2), repeats = 2)
  plain <- quietly(pats_value(fit, times = c(0.7, 1.2), repeats = 2, seed = 1))
  expect_equal(row_of(curves[curves$budget == 1, ], "partial rule")$estimate, row_of(plain, "partial rule")$estimate)
  value <- budgeted(fit_with(model), 0.2, rules = list(young = ~ age < 50), reference = "random allocation")
  expect_equal(value$treated[4], mean(d$age < 50))
  expect_equal(value$difference, value$estimate[3] - value$estimate)
  diary <- withr::with_seed(1, shared_processes()$micro_randomised(40, 50))$arguments
  each <- budgeted(fit_with(diary, visits = by_visit(id, visit, total = "each")), 0.2)
  # The effect is 0.1 + 0.3 s, and s is normal.
  expect_lt(abs(each$gain[1] - (0.02 + 0.3 * dnorm(qnorm(0.8)))), 3 * each$gain.std.error[1])
  expect_output(print(each), "20% of visits")
})

test_that("its tables, tests and plot keep the budgets apart", {
  value <- budgeted(fit_with(model), c(0.2, 0.5))
  differences <- tidy(value, type = "differences")
  expect_equal(differences$std.error, value$difference.std.error[-c(1, 4)])
  expect_identical(differences$budget, rep(c(0.2, 0.5), each = 2))
  expect_equal(unname(sqrt(diag(vcov(value, budget = 0.5)))), value$std.error[4:6])
  tests <- anova(value, c("partial rule", "random allocation"))
  expect_equal(tests$statistic, differences$statistic[c(2, 4)]^2)
  expect_report(vcov(value), "pats_error_argument")
  drawn <- budget_figure(value)$data
  expect_equal(drawn[drawn$group == "partial rule", c("x", "y", "low")], ignore_attr = TRUE, data.frame(
    c(0, 20, 50), c(0, value$gain[c(1, 4)]), c(0, value$gain.low[c(1, 4)])
  ))
  withr::local_pdf(NULL)
  expect_identical(plot(value), value)
})

test_that("a budget that is no share is refused", {
  fit <- fit_with(model)
  expect_report(pats_value(fit, budget = 20), "pats_error_argument")
  for (budget in list(NA, "0.2", numeric(), -0.1, seq(0, 1, 1e-4))) {
    expect_error(pats_value(fit, budget = budget), class = "pats_error_argument")
  }
})
