test_that("fits and summaries print", {
  fit <- fit_with(two_stage())
  expect_snapshot(print(fit))
  expect_snapshot(summary(fit))
  expect_snapshot(summary(pats_adaptive_bootstrap(fit, 100, 200, seed = 1)))
})

test_that("the rule in words is the rule that predict() follows", {
  model <- clinic()
  words <- function(...) sub(" [(][0-9.]+% get .*", "", treatment_words(fit_with(model, ...), 1, 3)[2])
  expect_identical(words(tailor = ~sex), "treat when sex = 1")
  expect_identical(words(tailor = ~sex, maximize = FALSE), "treat when sex = 0")
  expect_identical(words(tailor = ~1, outcome = ~ y + 5 * a), "treat everyone")
  expect_identical(words(tailor = ~site, outcome = ~ y - 5 * a), "treat no one, whatever their site")
  expect_identical(
    words(outcome = ~ y + 20 * a * (sex + (site == "west") - 1.5)),
    "treat when (sex = 1, site = west)"
  )
  for (options in list(
    list(tailor = ~age), list(tailor = ~age, maximize = FALSE), list(tailor = ~ age + marker + sex)
  )) {
    rule <- str2lang(sub("treat when ", "", do.call(words, options)))
    expect_gt(mean(eval(rule, model$data) == predict(do.call(fit_with, c(list(model), options)))), 0.99)
  }
})

test_that("the summary reports non-regularity, and advises only when it matters", {
  model <- two_stage()
  fit <- fit_with(model)
  unsure <- function(stage) {
    limits <- predict(fit, stage = stage, interval = "confidence")
    mean(limits[, "lwr"] <= 0 & limits[, "upr"] >= 0)
  }
  expect_equal(summary(fit)$nonregularity, c(unsure(1), unsure(2)))
  expect_match(summary(fit)$notes, "pats_adaptive_bootstrap", all = FALSE)
  expect_no_match(summary(fit)$notes, "%")
  adaptive <- pats_adaptive_bootstrap(fit, 50, 100, seed = 1)
  expect_no_match(summary(adaptive)$notes, "too narrow")
  expect_match(summary(adaptive, type = "percentile")$notes, "type = \"basic\"", all = FALSE)
  regular <- withr::with_seed(1, fit_process(regular_two_stage("none"), 2000))
  expect_false(any(grepl("adaptive", summary(regular)$notes)))
})

test_that("the header spells out the estimator's abbreviations, within 80 characters a line", {
  expect_identical(
    abbreviation_lines("CE dWOLS"), "(CE: conditional expectation; dWOLS: dynamic weighted ordinary least squares)"
  )
  expect_identical(
    abbreviation_lines("IPTW dWOLS"),
    c("(IPTW: inverse probability of treatment weighting)", "(dWOLS: dynamic weighted ordinary least squares)")
  )
  expect_identical(abbreviation_lines("G-estimation"), character())
})
