# An argument of ggeffects 2, under the name that the installed version has for it.
as_ggeffects_has <- function(...) {
  names <- list(ci_level = c("ci_level", "ci.lvl"), vcov = c("vcov", "vcov_fun", "vcov.fun"))[[...names()]]
  rlang::set_names(list(...), intersect(names, names(formals(ggeffects::ggpredict)))[1])
}

expect_ggeffects <- function(fit, terms, expected, ...) {
  for (tool in list(ggeffects::ggpredict, ggeffects::ggemmeans)) {
    table <- as.data.frame(suppressMessages(tool(fit, terms, ...)))
    limits <- c("conf.low", "conf.high")
    testthat::expect_equal(table[c("predicted", limits)], expected[c("estimate", limits)], ignore_attr = TRUE)
  }
}

test_that("ggeffects gives effects, at the level and stage asked for", {
  skip_on_cran()
  skip_if_not_installed("ggeffects")
  skip_if_not_installed("emmeans")
  for (outcome in c(~ log(time), ~ sqrt(time))) {
    fit <- fit_with(clinic(), outcome = outcome, tailor = ~ splines::ns(age, 2))
    expected <- pats_effects(fit, data.frame(age = c(50, 70)), level = 0.8)
    rlang::exec(expect_ggeffects, fit, "age [50,70]", expected, !!!as_ggeffects_has(ci_level = 0.8))
  }
  expect_error(ggeffects::ggpredict(fit, "age", interval = "prediction"), class = "pats_error_argument")
  expect_error(
    rlang::exec(ggeffects::ggpredict, fit, "age", !!!as_ggeffects_has(vcov = vcov(fit))), class = "pats_error_argument"
  )

  fit <- fit_with(process_model("arms", 400))
  expect_ggeffects(fit, c("X1", "A1"), pats_effects(fit, stage = 1))
  expect_ggeffects(fit, "X2", pats_effects(fit, stage = 2), stage = 2)
  expect_error(ggeffects::ggpredict(fit, "X2"), "Check `stage`", class = "pats_error_unknown_column")

  fit <- fit_with(process_model("dose", 400))
  expect_ggeffects(fit, "X", pats_effects(fit, contrast = c(4, 0)), condition = c(D = 4))
  withr::local_seed(1)
  fit <- fit_with(clinic(), tailor = rule_tree(~ sex + age, depth = 1, holdout = 0.5))
  expect_ggeffects(fit, "leaf", pats_effects(fit))
  fit <- fit_with(visits_model(200, 3), blip = ~ symptom + previous(A), tailor = ~ previous(A))
  expect_ggeffects(fit, "previous(A)", pats_effects(fit))
})

test_that("each stage of a fit has its own leaves and arms", {
  skip_on_cran()
  skip_if_not_installed("ggeffects")
  skip_if_not_installed("emmeans")
  withr::local_seed(1)
  trees <- list(rule_tree(~X11, depth = 1, holdout = 0.5), rule_tree(~X21, depth = 1, holdout = 0.5))
  fit <- fit_with(two_stage(), tailor = trees)
  for (j in 1:2) {
    table <- ggeffects::ggpredict(fit, "leaf", stage = j)
    expected <- pats_effects(fit, stage = j)
    expect_identical(as.character(table$x), as.character(expected$leaf))
    expect_equal(cbind(table$predicted, table$conf.low), cbind(expected$estimate, expected$conf.low))
  }

  fit <- fit_with(process_model("arms", 400), blip = list(~ X1 + Z1, ~ X2 + A1), tailor = list(~X1, ~A1))
  expect_ggeffects(fit, c("X1", "A1"), pats_effects(fit, stage = 1))
  table <- ggeffects::ggpredict(fit, "A1", stage = 2)
  expect_setequal(as.character(table$x), c("usual", "low", "high"))
  expect_equal(table$predicted, unname(predict(fit, data.frame(A1 = table$x), 2, "blip")))
})

test_that("the method for ggeffects 2 takes the level and the stage as arguments", {
  skip_on_cran()
  skip_if_not_installed("insight")
  model <- two_stage()
  fit <- fit_with(model, variance = "sandwich")
  expect_equal(colMeans(insight::get_data(fit), na.rm = TRUE), colMeans(model$data[c("X11", "X21")]))
  expect_named(insight::get_data(fit, stage = 2), "X21")
  grid <- data.frame(X21 = 0:1, X11 = 0.5)
  table <- get_predictions.pats(fit, grid, "X21", ci_level = 0.8, stage = 2)
  x <- cbind(0, 0, 1, 0:1)
  error <- sqrt(diag(x %*% vcov(fit) %*% t(x)))
  expect_equal(attr(table, "std.error"), error)
  expect_equal(table$conf.high, c(x %*% coef(fit)) + qnorm(0.9) * error)
  expect_true(all(is.na(get_predictions.pats(fit, grid, "X21", ci_level = NA, stage = 2)$conf.low)))
  expect_error(get_predictions.pats(fit, grid, "X21", ci_level = 80, stage = 2), "`ci_level`", class = "pats_error")
  expect_error(get_predictions.pats(fit, grid, "X11", vcov = vcov(fit)), "`vcov`", class = "pats_error_argument")
  expect_false("NULL" %in% as.character(fit))
  expect_warning(sigma(fit), class = "pats_warning_no_sigma")
})

test_that("ggeffects 2 finds its method, and ggemmeans() warns of a prediction interval", {
  skip_on_cran()
  skip_if_not_installed("ggeffects", "2.0.0")
  skip_if_not_installed("emmeans")
  fit <- fit_with(clinic(), tailor = ~sex)
  table <- ggeffects::get_predictions(fit, data_grid = data.frame(sex = 0:1), terms = "sex", ci_level = 0.5)
  expect_equal(table$conf.low, pats_effects(fit, level = 0.5)$conf.low)
  expect_warning(ggeffects::ggemmeans(fit, "sex", interval = "prediction"), class = "pats_warning_no_sigma")
})
