# The table has each coefficient once, with its own numbers, and no label with a missing piece. Returns their labels.
expect_regression_table <- function(fit) {
  testthat::expect_silent(table <- gtsummary::tbl_regression(fit, conf.level = 0.9))
  testthat::expect_equal(table$N, nobs(fit))
  table <- as.data.frame(table$table_body)
  testthat::expect_false(anyNA(table$label) || any(grepl("\\bNA\\b", table$label)))
  testthat::expect_identical(anyDuplicated(table$term, incomparables = NA), 0L)
  rows <- table[match(names(coef(fit)), table$term), ]
  testthat::expect_equal(
    cbind(rows$estimate, rows$conf.low, rows$conf.high), cbind(coef(fit), confint(fit, level = 0.9)), ignore_attr = TRUE
  )
  unname(rows$label)
}

test_that("tbl_regression() shows and labels every coefficient", {
  skip_on_cran()
  skip_if_not_installed("gtsummary")
  skip_if_not_installed("broom.helpers")
  withr::local_seed(1)
  fit <- fit_with(process_model("dose", 400))
  expect_identical(expect_regression_table(fit), c("D", "D * X", "I(D^2)", "I(D^2) * X"))
  fit <- fit_with(clinic(), tailor = rule_tree(~sex, depth = 1, holdout = 0.5))
  expect_identical(expect_regression_table(fit), c("a * sex = 0", "a * sex = 1"))
  fit <- fit_with(clinic(), tailor = ~ log(age) + site + poly(marker, 2))
  expect_identical(
    expect_regression_table(fit),
    c("a", paste("a *", c("log(age)", "north", "west", "poly(marker, 2)1", "poly(marker, 2)2")))
  )
  fit <- fit_with(clinic(), tailor = ~ splines::ns(age, 2))
  expect_identical(expect_regression_table(fit), names(coef(fit)))
})

test_that("tbl_regression() counts patients, with arms, stages, visits and weights", {
  skip_on_cran()
  skip_if_not_installed("gtsummary")
  skip_if_not_installed("broom.helpers")
  withr::local_seed(1)
  model <- process_model("arms", 400)
  model$eligible <- list(NULL, ~ Z1 > -1)
  expect_regression_table(fit_with(model))
  expect_regression_table(fit_with(model, blip = list(~X1, ~ X2 + A1), tailor = list(~X1, ~ A1 + exp(X2))))
  expect_regression_table(fit_with(visits_model(200, 3, shared = FALSE), tailor = ~ I(symptom / 2)))
  model <- with_columns(clinic(), age = replace(age, 3, NA))
  expect_regression_table(fit_with(model, weights = rep(1:3, 100), na.action = na.exclude))
})
