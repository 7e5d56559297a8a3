test_that("numbers stored as text do not become a factor", {
  model <- clinic()
  expect_report(fit_with(with_columns(model, age = sub(".", ",", age, fixed = TRUE))), "pats_error_text")
  expect_report(fit_with(with_columns(model, sex = replace(sex, 5, "n/a"))), "pats_error_text")
  expect_report(fit_with(with_columns(model, y = replace(round(y), 5, "n/a"))), "pats_error_text")
  expect_report(
    fit_with(with_columns(model, site = format(as.Date("2020-01-01") + as.integer(site)))), "pats_error_text"
  )
  expect_report(
    fit_with(with_columns(model, age = factor(replace(round(age), 5, "n/a"))), quiet = FALSE), "pats_warning_text"
  )
  for (form in c("%d ", "$%d", "%d%%", "1 0%d", "%d,000.5", "\u2212%d")) {
    expect_error(fit_with(with_columns(model, sex = sprintf(form, sex))), class = "pats_error_text")
  }
})

test_that("categories that only resemble numbers pass", {
  model <- clinic()
  expected <- fit_with(model)
  expect_silent(fit_with(with_columns(model, site = factor(site, labels = c("<=20", "20-50", ">50"))), quiet = FALSE))
  expect_silent(fit_with(with_columns(model, site = factor(site, labels = c("1", "2", "unknown"))), quiet = FALSE))
  expect_silent(fit_with(with_columns(model, sex = c("-", "+")[sex + 1]), quiet = FALSE))
  coded <- with_columns(model, code = as.character(as.integer(site)))
  expect_same_fit(fit_with(coded, tailor = ~ sex + factor(code)), expected)
})

test_that("levels that differ only by case or spaces, or are blank, are reported", {
  retyped <- function(...) with_columns(clinic(), site = replace(as.character(site), 1:60, c(...)))
  expect_report(fit_with(retyped("East", "west "), quiet = FALSE), "pats_warning_levels")
  expect_report(fit_with(retyped(""), quiet = FALSE), "pats_warning_levels")
  expect_report(fit_with(with_columns(clinic(), a = c("yes", "Yes")[a + 1]), quiet = FALSE), "pats_warning_levels")
  skip_if_not(l10n_info()[["UTF-8"]])
  expect_report(fit_with(retyped("caf\xe9")), "pats_error_encoding")
})

test_that("levels that only look the same are reported, and different ones are not", {
  fit_levels <- function(...) {
    fit_with(with_columns(clinic(), site = rep_len(c(...), 300)), quiet = FALSE)
  }
  expect_warning(fit_levels("east", "east."), class = "pats_warning_levels")
  expect_warning(fit_levels("east", "east\u200b"), class = "pats_warning_levels")
  expect_warning(fit_levels("Qu\u00e9bec", "Que\u0301bec"), class = "pats_warning_levels")
  expect_silent(fit_levels("p\u00e2te", "p\u00e8te"))
  expect_silent(fit_levels("pa\u0302te", "pe\u0300te"))
})

test_that("a file read with the wrong separator is recognised", {
  model <- clinic()
  model$data <- read.csv(text = capture.output(write.table(model$data, sep = ";", quote = FALSE, row.names = FALSE)))
  expect_report(fit_with(model), "pats_error_unknown_column")
})
