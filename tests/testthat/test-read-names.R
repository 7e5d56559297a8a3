d <- cohort(1, 600)
model <- list(
  outcome = "Y", treatment = list(A ~ Z, A2 ~ 1), treatment_free = list(~ X + Z, ~ X + A), blip = list(~ X + Z, ~X),
  tailor = list(~1, ~X), data = d
)

test_that("a threshold goes to the stage that it names", {
  expected <- fit_with(model, threshold = c(0, 5))
  for (threshold in list(c(A2 = 5, A = 0), list(stage2 = 5), c(A2 = 5), c(A2 = 5, 0))) {
    expect_identical(fit_with(model, threshold = threshold)$input, expected$input)
  }
  expect_report(fit_with(model, threshold = c(A3 = 5, A = 0)), "pats_error_stages")
  expect_report(fit_with(model, threshold = c(u = 5, v = 0), quiet = FALSE), "pats_warning_names")
  one <- function(threshold) pats_ce_dwols(Y, drug ~ 1, ~X, ~X, ~X, d, threshold = threshold)$input
  expect_identical(one(c(active = 1)), one(1))
  expect_identical(one(c(drug = 1)), one(1))
  expect_error(one(c(placebo = 1)), class = "pats_error_argument")
})

test_that("every list by stage is matched by name", {
  late <- transform(d, began = ifelse(t > 2, 2, NA), A2 = ifelse(t > 2, A2, NA))
  lists <- c(model[3:5], list(eligible = list(NULL, ~ Z > -1), propensity = list(NULL, 0.5)))
  fit <- function(named, treatment = model$treatment) {
    censoring <- censoring_weights(named(list(~A, ~Z)), horizon = 12, start = named(list(NULL, ~began)))
    fit_with(
      c(lapply(lists, named), list(treatment = treatment)), outcome = ~ Surv(t, ev), data = late, censoring = censoring
    )
  }
  expected <- fit(identity)
  backwards <- function(names) function(x) rev(stats::setNames(x, names))
  expect_same_fit(fit(backwards(c("A", "A2"))), expected)
  expect_same_fit(fit(backwards(c("stage1", "stage2")), backwards(c("stage1", "stage2"))(model$treatment)), expected)
  own <- fit(backwards(c("induction", "upkeep")), stats::setNames(model$treatment, c("induction", "upkeep")))
  expect_same_fit(own, expected)
  rule <- function(rule) pats_value(own, seed = 1, rules = list(mine = rule))
  expect_identical(rule(list(upkeep = ~FALSE, induction = ~ X == 1)), rule(list(~ X == 1, ~FALSE)))
  expect_same_fit(
    quietly(update(own, blip = list(A2 = ~ . + A, A = ~.), treatment = . ~ . + X)),
    quietly(update(expected, blip = list(~., ~ . + A), treatment = . ~ . + X))
  )
})

test_that("a vector that names the rows is matched to them", {
  weights <- stats::setNames(1 + d$mg, rownames(d))
  sorted <- d[order(d$t), ]
  expect_same_fit(fit_with(model, data = sorted, weights = weights), fit_with(model, weights = weights))
  expect_report(fit_with(model, weights = rev(weights), quiet = FALSE), "pats_warning_names")
})

test_that("the options of strata() are not variables", {
  fit <- function(formula, data = d) {
    ats_dwols(Surv(t, ev), A ~ 1, ~1, ~1, data, censoring = censoring_weights(formula, horizon = 12))
  }
  strata <- survival::strata
  expect_same_fit(fit(~ strata(X, shortlabel = TRUE)), fit(~ strata(X)))
  expect_same_fit(fit(~ strata(X, na.group = TRUE), transform(d, X = ifelse(X == 1, NA, 0))), fit(~ strata(X)))
})

test_that("a contrast is matched by name", {
  fit <- pats_ce_dwols(Y, drug ~ 1, ~X, ~X, ~X, d)
  expect_equal(pats_effects(fit, contrast = c(reference = "placebo", treatment = "active")), pats_effects(fit))
})

test_that("a single propensity belongs to the treatment that it names", {
  known <- function(p) {
    fit_with(model, treatment = list(drug ~ 1, A2 ~ 1), propensity = list(p, NULL))$stages[[1]]$propensity
  }
  expect_equal(unique(known(c(placebo = 0.6))), 0.4)
  expect_equal(unique(known(c(active = 0.6))), 0.6)
})
