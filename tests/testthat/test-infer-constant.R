cell <- function(case, arm, improved, of) data.frame(case, A = arm, improved = as.numeric(seq_len(of) <= improved))

# Every mild case improves. In the `level` ones both arms have a risk of a third, so they tie though they vary.
trial <- function() {
  rbind(
    cell("mild", 0, 8, 8), cell("level", 0, 7, 21), cell("severe", 0, 0, 24),
    cell("mild", 1, 8, 8), cell("level", 1, 5, 15), cell("severe", 1, 16, 30)
  )
}

by_case <- function(estimator, d, ...) quietly(estimator(improved, A ~ 1, ~case, ~case, ~case, d, ...))

test_that("a subgroup whose outcome never varies is named, has no interval and is not clear", {
  skip_on_cran()
  d <- trial()
  said <- expect_warning(
    fit <- pats_aipw_dwols(improved, A ~ 1, ~case, ~case, ~case, d),
    "`improved` never varies within an arm among the 16 patients with case = mild[.]",
    class = "pats_warning_constant_outcome"
  )
  expect_equal(said$stage, 1)
  effects <- pats_effects(fit)
  expect_identical(effects$estimate[1:2], c(0, 0))
  for (column in c("std.error", "conf.low", "conf.high")) {
    expect_identical(is.na(effects[[column]]), c(FALSE, TRUE, FALSE))
  }
  expect_equal(summary(fit)$clear, 54 / 106)
  expect_output(print(fit), "treat when case = severe (50.9% get", fixed = TRUE)
  expect_identical(is.na(predict(fit, interval = "confidence")[, "lwr"]), d$case == "mild")
  expect_identical(pats_sensitivity(fit)$robustness[1:2], c(0, 0))
  expect_no_warning(update(fit, data = transform(d, case = sub("mild", "level", case))))
  expect_no_warning(update(fit, tailor = ~1))
})

test_that("no kind of variance, scale or covariate gives that subgroup an interval", {
  skip_on_cran()
  withr::local_pdf(NULL)
  d <- transform(trial(), age = sin(1:106), site = 1:53, w = 1:2)
  fit <- by_case(pats_aipw_dwols, d)
  fits <- quietly(list(
    pats_bootstrap(fit, 50, seed = 1), update(fit, variance = "sandwich"), update(fit, treatment_free = ~ case + age),
    update(fit, cluster = site, weights = w), by_case(pats_integrate_dwols, d),
    pats_crossfit(improved, A ~ 1, ~case, ~case, d, learner_glm(), seed = 1),
    update(fit, data = within(d, improved[c(1, 20)] <- NA), censoring = dropout_weights(~1))
  ))
  for (own in fits) {
    expect_identical(is.na(pats_effects(own)$conf.low), c(FALSE, TRUE, FALSE))
    expect_invisible(plot(own))
  }
  expect_identical(is.na(quietly(pats_effects(fit, data.frame(case = "mild"), scale = "ratio"))$conf.low), TRUE)
  # Wilson's lower limit for 8 of 8.
  risks <- pats_effects(fit, data.frame(case = "mild"), scale = "mean")
  expect_within(risks$conf.low, rep(8 / (8 + qt(0.975, 100)^2), 2), 1e-3)

  d$improved[d$case == "mild"] <- d$A[d$case == "mild"]
  expect_warning(apart <- update(fit, data = d), "case = mild", class = "pats_warning_constant_outcome")
  expect_equal(unlist(pats_effects(apart)[2, c("estimate", "conf.low")], use.names = FALSE), c(1, NA))
})

test_that("the reference wins a tie, whatever the estimator, the scale, the goal and the threshold", {
  skip_on_cran()
  d <- trial()
  estimators <- list(pats_aipw_dwols, pats_ce_gest, pats_iptw_dwols, pats_integrate_dwols)
  for (estimator in estimators) {
    for (units in list(c(0.1, -0.7), c(0, 1e-9), c(3, 1e9), c(1e9, 1))) {
      scaled <- transform(d, improved = units[1] + units[2] * improved)
      for (maximize in c(TRUE, FALSE)) {
        fit <- by_case(estimator, scaled, maximize = maximize)
        expected <- as.numeric(d$case == "severe" & maximize == (units[2] > 0))
        expect_identical(c(predict(fit), predict(fit, d)), rep(expected, 2))
      }
    }
  }
  for (gain in c(0.1, 0.3, 0.7, 1.1)) {
    fit <- by_case(pats_ce_dwols, transform(d, improved = improved + gain * A), threshold = gain)
    expect_identical(pats_effects(fit)$recommendation, c(0, 0, 1))
  }
})

test_that("the first of the tied arms wins, and only constant arms lose their interval", {
  skip_on_cran()
  d <- rbind(
    cell("mild", "a", 2, 8), cell("mild", "b", 9, 9), cell("mild", "c", 7, 7),
    cell("severe", "a", 3, 9), cell("severe", "b", 4, 12), cell("severe", "c", 5, 15)
  )
  expect_warning(pats_ce_dwols(improved, A ~ 1, ~case, ~case, ~case, d), "16 patients with case = mild and A = b or c")
  for (units in c(1, 0.3, 7, 1e6)) {
    fit <- by_case(pats_aipw_dwols, transform(d, improved = units * improved))
    effects <- pats_effects(fit, contrast = "pairwise")
    expect_identical(as.character(effects$recommendation), rep(c("b", "a"), each = 3))
    expect_identical(which(is.na(effects$conf.low)), 3L)
    expect_output(print(fit), "give a when case = severe; give b when case = mild")
  }
})

test_that("a flat curve gets the lowest dose", {
  set.seed(1)
  d <- data.frame(g = rep(c("flat", "peaked"), 100), D = runif(200, 1, 9))
  for (level in c(1, 0.3, -7)) {
    d$Y <- ifelse(d$g == "flat", level, rnorm(200) - (d$D - 5)^2)
    fit <- quietly(pats_ce_dwols(Y, dose(D, c(1, 9)) ~ 1, ~g, ~g, ~g, d))
    expect_identical(unique(predict(fit)[d$g == "flat"]), 1)
    expect_identical(is.na(pats_effects(fit)$dose.low), c(TRUE, FALSE))
  }
})

test_that("the core breaks ties as predict() does, in pseudo-outcomes and in folds", {
  skip_on_cran()
  # The second treatment helps half of each case by as much as it harms the other half, so who gets it matters to the
  # pseudo-outcome although the partial blip is zero.
  d <- expand.grid(A = 0:1, B = 0:1, z = c(-1, 1), case = c("a", "b", "c"), noise = c(-1, 0, 1))
  for (units in c(1, 0.1, 0.3, -0.7, 1e6)) {
    d$Y <- units * (d$B * d$z + d$noise + d$A)
    fit <- quietly(pats_ce_dwols(
      Y, list(A ~ 1, B ~ 1), list(~1, ~ A + z + case), list(~1, ~ z + case), list(~1, ~case), d,
      pseudo_outcome = "consistent"
    ))
    expect_equal(fit$stages[[1]]$pseudo_outcome, units * (d$noise + d$A))
    # The mild cases tie in every fold.
    tied <- by_case(pats_aipw_dwols, transform(trial(), improved = units * improved))
    folds <- core_value_scores(tied, rep_len(1:4, 106), "estimated", TRUE)$folded[[1]]$folds
    expect_identical(unique(matrix(unlist(folds), 106)[trial()$case == "mild"]), 0)
  }
})

test_that("the coefficients that only those subgroups estimate are found", {
  d <- transform(trial(), case = relevel(factor(case), "mild"), age = sin(1:106))
  found <- function(tailor) {
    fit <- quietly(pats_ce_dwols(improved, A ~ 1, ~ case * age, ~ case * age, tailor, d))
    names(coef(fit))[constant_positions(fit)]
  }
  expect_identical(found(~ case + age), "A")
  expect_identical(found(~ case * age), c("A", "A:age"))
  expect_identical(found(~age), character())
})

test_that("those coefficients have no interval", {
  fit <- by_case(pats_aipw_dwols, transform(trial(), case = relevel(factor(case), "mild")))
  expect_identical(unname(is.na(confint(fit)[, 1])), c(TRUE, FALSE, FALSE))
  expect_identical(is.na(tidy(fit)$std.error), c(TRUE, FALSE, FALSE))
  expect_output(print(summary(fit)), "A:casesevere")
})

test_that("the first of the tied arms wins in a tree's leaf", {
  skip_on_cran()
  d <- rbind(
    cell("mild", "a", 2, 8), cell("mild", "b", 9, 9), cell("mild", "c", 7, 7),
    cell("severe", "a", 9, 9), cell("severe", "b", 4, 12), cell("severe", "c", 5, 15)
  )
  for (units in c(1, 0.1, 0.3, 0.7, 7, 1e6)) {
    fit <- quietly(pats_aipw_dwols(I(units * improved), A ~ 1, ~case, ~case, rule_tree(~case, min_size = 5), d))
    expect_identical(as.character(predict(fit)), ifelse(d$case == "mild", "b", "a"))
  }
})
