# The design times the coefficients is the blip at the treatment received, and its columns belong to their terms.
expect_blip_design <- function(fit, effects, terms, stage = NULL) {
  design <- model.matrix(fit, stage)
  testthat::expect_identical(dimnames(design), list(rownames(model.frame(fit)), names(coef(fit, stage))))
  testthat::expect_equal(c(design %*% coef(fit, stage)), unname(replace(effects, is.na(effects), 0)))
  variables <- rownames(attr(terms(fit, stage), "factors"))
  testthat::expect_identical(setdiff(gsub("^`|`$", "", variables), names(model.frame(fit))), character())
  testthat::expect_identical(labels(terms(fit, stage))[attr(design, "assign")], terms)
}

test_that("the terms and the design are lm()'s for the treatment and its interactions", {
  model <- with_columns(clinic(), age = replace(age, 3, NA))
  fit <- fit_with(model, tailor = ~ sex * site + splines::ns(age, 2))
  plain <- model.matrix(~ a * (sex * site + splines::ns(age, 2)), model$data[-3, ])
  expect_equal(model.matrix(fit)[, ], plain[, names(coef(fit))])
  labels <- c("a", "a:sex", "a:site", "a:splines::ns(age, 2)", "a:sex:site")
  expect_blip_design(fit, model$data$a[-3] * predict(fit, type = "blip"), rep(labels, c(1, 1, 2, 2, 2)))
  expect_identical(attr(model.matrix(fit), "contrasts"), list(site = "contr.treatment"))
  expect_equal(c(model.frame(terms(fit), model$data[1:2, ])[[5]]), c(model.frame(terms(fit), model$data)[[5]][1:2, ]))
  fit <- fit_with(clinic(), tailor = ~ 0 + site, treatment = a > 0 ~ age)
  expect_blip_design(fit, model$data$a * predict(fit, type = "blip"), rep("I(a > 0):site", 3))
  expect_error(model.matrix(fit, data = model$data), "own patients", class = "pats_error_argument")
})

test_that("stages, arms, doses and trees have their terms", {
  skip_on_cran()
  model <- process_model("arms", 400)
  d <- model$data
  fit <- fit_with(model, eligible = list(NULL, ~ Z1 > -1))
  first <- cbind(0, predict(fit, type = "blip"))[cbind(1:400, as.integer(d$A1))]
  second <- ifelse(d$Z1 > -1, d$A2 * predict(fit, stage = 2, type = "blip"), 0)
  expect_blip_design(fit, first + second, c("A1", "A1:X1", "A1", "A1:X1", "A2", "A2:X2"))
  expect_blip_design(fit, second, c("A2", "A2:X2"), stage = 2)

  model <- process_model("dose", 400)
  model$data$D <- pmax(model$data$D, 0)
  fit <- fit_with(model, treatment = dose(D, curvature = ~1, scale = "sqrt") ~ X + Z)
  expect_blip_design(fit, predict(fit, dose = model$data$D), c("sqrt(D)", "sqrt(D):X", "I(sqrt(D)^2)"))

  fit <- fit_with(clinic(), tailor = rule_tree(~ sex + site, depth = 1))
  expect_blip_design(fit, clinic()$data$a * predict(fit, type = "blip"), rep("a:sex", 2))
})

test_that("a fit of visits has a row for each, in the data's order", {
  skip_on_cran()
  withr::local_seed(1)
  for (shared in c(TRUE, FALSE)) {
    model <- visits_model(200, 3, shared)
    model$data <- model$data[sample(nrow(model$data)), ]
    fit <- fit_with(model)
    expect_blip_design(fit, model$data$A * predict(fit, type = "blip"), rep(c("A", "A:symptom"), length(fit$stages)))
  }
})

test_that("model.frame() has the values of the terms' variables, after the data's own", {
  skip_on_cran()
  model <- with_columns(clinic(), age = replace(age, 3, NA))
  d <- model$data[-3, ]
  frame <- model.frame(fit_with(model, tailor = ~ log(age) + poly(marker, 2) + factor(sex), treatment = a > 0 ~ age))
  plain <- model.frame(~ I(a > 0) + log(age) + poly(marker, 2) + factor(sex), d)
  expect_equal(frame[ncol(frame) - 3:0], plain, ignore_attr = TRUE)

  model <- process_model("dose", 400)
  expect_equal(model.frame(fit_with(model))[["I(D^2)"]], model$data$D^2)

  model <- process_model("arms", 400)
  fit <- fit_with(model, tailor = list(~X1, ~ exp(X2)), eligible = list(NULL, ~ Z1 > -1))
  expect_equal(model.frame(fit)[["exp(X2)"]], with(model$data, ifelse(Z1 > -1, exp(X2), NA)))

  withr::local_seed(1)
  model <- visits_model(200, 3, shared = FALSE)
  model$data <- d <- model$data[sample(nrow(model$data)), ]
  frame <- model.frame(fit_with(model, tailor = ~ I(symptom / 2) + factor(lab > 0)))
  expect_equal(frame[ncol(frame) - 1:0], data.frame(d$symptom / 2, factor(d$lab > 0)), ignore_attr = TRUE)
  frame <- model.frame(fit_with(model, tailor = ~ cbind(symptom, lab)))
  expect_equal(frame[[ncol(frame)]], cbind(d$symptom, d$lab), ignore_attr = TRUE)
})

test_that("waldtest() names two fits by their blips", {
  skip_if_not_installed("lmtest")
  large <- fit_with(clinic())
  test <- lmtest::waldtest(large, fit_with(clinic(), tailor = ~sex))
  expect_identical(attr(test, "heading")[2], "Model 1: y ~ a + a:sex + a:site\nModel 2: y ~ a + a:sex")
  expect_equal(test$Chisq[2], drop(coef(large)[3:4] %*% solve(vcov(large)[3:4, 3:4], coef(large)[3:4])))
  expect_error(lmtest::waldtest(large, "a:site"), "two or more fits", class = "pats_error_argument")
  # The smaller fit meets X11 only after the second treatment.
  fits <- lapply(list(~X11, ~1), function(first) fit_with(two_stage(), tailor = list(first, ~X11)))
  expect_equal(lmtest::waldtest(fits[[1]], fits[[2]])$Chisq[2], tidy(fits[[1]])$statistic[2]^2)
})
