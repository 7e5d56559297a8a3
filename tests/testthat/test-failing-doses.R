d <- cohort(1)
dosed <- pats_ce_dwols(Y - 0.1 * (mg - 5)^2, dose(mg, curvature = ~1) ~ 1, ~ X + Z, ~ X + Z, ~X, d)

test_that("a rule's doses outside the data are named", {
  expect_warning(pats_value(dosed, rules = list(usual = ~500)), "`usual`.* 500, outside", "pats_warning_dose_support")
  expect_warning(pats_value(dosed, rules = list(slip = ~ replace(5 + X, 1, 500))), "gives 1 of 2,000 patients")
  expect_no_warning(pats_value(dosed, rules = list(top = ~10, none = ~0)))
})

test_that("advice about a dose can be followed", {
  advice <- expect_error(pats_effects(dosed, scale = "mean"), class = "pats_error_argument")$remedy
  calls <- regmatches(advice[1], gregexpr("pats_[^`]+", advice[1]))[[1]]
  expect_length(calls, 2)
  for (call in calls) {
    expect_true(all(is.finite(eval(str2lang(call), list(fit = dosed))$estimate)))
  }
  curve <- function(treatment) {
    conditionMessage(tryCatch(ats_dwols(Y + (mg - 5)^2, treatment, ~X, ~X, d), pats_warning_dose_curve = identity))
  }
  expect_match(curve(dose(mg) ~ 1), "curvature = ~1")
  expect_no_match(curve(dose(mg, curvature = ~1) ~ 1), "curvature = ~1")
})

test_that("a dose that swamps the weights is named by its row of the data", {
  d$mg <- replace(30 + 10 * d$Z + withr::with_seed(1, rnorm(2000, sd = 10)), 7, 230)
  d$Y[1:2] <- NA
  swamped <- function(cap = 1) quietly(ats_dwols(Y, dose(mg, curvature = ~1, truncate = cap) ~ Z, ~Z, ~Z, d))
  expect_error(swamped(), "row 7 holds 100%", class = "pats_error_inestimable")
  expect_true(all(is.finite(coef(swamped(0.99)))))
})

test_that("the profiles that are drawn are spread, and counted", {
  d$gene <- rep_len(c("AA", "AG", "GG"), 2000)
  d$decade <- rep_len(rep(1:9, each = 3), 2000)
  fits <- quietly(list(
    ats_dwols(Y - (mg - 5)^2, dose(mg, curvature = ~1) ~ 1, ~ gene + decade, ~ gene + decade, d),
    ats_dwols(Y, A ~ 1, ~ gene + decade + Z, ~ gene + decade + Z, d)
  ))
  for (fit in fits) {
    figure <- fit_figure(fit, "blip", 1, NULL, 0.95)
    drawn <- unique(paste0(figure$data$group, figure$data$panel))
    expect_match(figure$title, "8 of 27 profiles")
    expect_setequal(table(sub(",.*", "", drawn)), 2:3)
    expect_length(unique(sub(".*, ", "", drawn)), 8)
  }
})

test_that("a treatment in the wrong encoding gets a covariate's error", {
  skip_if_not(l10n_info()[["UTF-8"]])
  for (arms in list(c("aucun", "th\xe9rapie"), c("aucun", "th\xe9rapie", "autre"))) {
    for (arm in list(arms, factor(arms, arms))) {
      d$arm <- rep(arm, length.out = 2000)
      expect_error(ats_dwols(Y, arm ~ 1, ~X, ~X, d), "`arm` holds text", class = "pats_error_encoding")
    }
  }
})

test_that("coef() takes what other packages pass", {
  expect_identical(coef(dosed, complete = FALSE, na.rm = TRUE), coef(dosed))
  expect_error(coef(dosed, complete = "yes"), class = "pats_error_argument")
})

test_that("another reference is named", {
  fit <- ats_dwols(Y, A ~ 1, ~X, ~X, d)
  flipped <- pats_effects(fit, contrast = c(0, 1))
  expect_equal(flipped$estimate, -pats_effects(fit)$estimate)
  expect_identical(c(flipped$treatment, flipped$reference), c("0", "0", "1", "1"))
  expect_false("reference" %in% names(pats_effects(fit)))
})

test_that("known propensities are read by their names, or refused", {
  known <- function(p) coef(quietly(ats_gest(Y, drug ~ 1, ~1, ~X, d, propensity = !!p)))
  expected <- known(0.4)
  read <- list(c(active = 0.4, placebo = 0.6), c(p1 = 0.6, p2 = 0.4), c(p_placebo = 0.6, p_active = 0.4))
  for (p in read) {
    expect_equal(known(p), expected)
  }
  refused <- list(c(treated = 0.4, control = 0.6), c(p2 = 0.4, p1 = 0.6), c(p_active = 0.4, p_placebo = 0.6))
  for (p in refused) {
    expect_error(known(p), "but the arms of `drug` are", class = "pats_error_propensity")
  }
})
