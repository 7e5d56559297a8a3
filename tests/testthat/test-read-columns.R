test_that("outcome, weights and cluster take each of their forms", {
  model <- with_columns(clinic(), w = 1 + sex, id = seq_along(a) %/% 3)
  d <- model$data
  expected <- fit_with(model, weights = "w", cluster = "id")
  formulas <- function(...) {
    pats_ce_dwols(
      treatment = model$treatment, treatment_free = model$treatment_free, blip = model$blip, tailor = model$tailor,
      data = d, ...
    )
  }
  expect_same_fit(formulas(outcome = y, weights = w, cluster = id), expected)
  expect_same_fit(formulas(outcome = y + 0, weights = 1 + sex, cluster = paste("id", id)), expected)
  expect_same_fit(formulas(outcome = ~y, weights = ~w, cluster = ~id), expected)
  expect_same_fit(formulas(outcome = d$y, weights = d$w, cluster = d$id), expected)
  wrapper <- function(result, size, group) formulas(outcome = result, weights = size, cluster = group)
  expect_same_fit(wrapper("y", ~w, d$id), expected)
  embraced <- function(result) formulas(outcome = {{ result }}, weights = w, cluster = id)
  expect_same_fit(embraced(y), expected)
  expect_same_fit(
    with(
      d,
      pats_ce_dwols(
        y, a ~ age + marker + site, ~ age + sex + marker + site, ~ age + sex + marker + site, ~ sex + site, weights = w,
        cluster = id
      )
    ),
    expected
  )
})

test_that("covariates may be called A, Y or weights", {
  model <- clinic()
  d <- setNames(model$data[1:6], c("weights", "A", "Y", "data", "treatment", "outcome"))
  wrapper <- function(weights = NULL) {
    pats_ce_dwols(
      outcome, treatment ~ weights + Y + data, ~ weights + A + Y + data, ~ weights + A + Y + data, ~ A + data, d,
      weights = weights
    )
  }
  expect_same_fit(wrapper(), fit_with(model))
  expect_same_fit(wrapper(1 + d$A), fit_with(model, weights = ~ 1 + sex))
})

test_that("tibbles, data.tables and labelled columns give the clean fit", {
  for (package in c("tibble", "data.table", "haven")) skip_if_not_installed(package)
  model <- clinic()
  expected <- fit_with(model)
  expect_same_fit(fit_with(model, data = tibble::as_tibble(model$data)), expected)
  table <- data.table::as.data.table(model$data)
  expect_same_fit(fit_with(model, data = table), expected)
  expect_equal(as.data.frame(table), model$data)

  labelled <- tibble::as_tibble(model$data)
  labelled$a <- haven::labelled(labelled$a, c(control = 0, treated = 1))
  labelled$sex <- haven::labelled(labelled$sex, c(male = 0, female = 1))
  labelled$y <- haven::labelled(labelled$y, label = "Score")
  expect_same_fit(fit_with(model, data = labelled), expected)
  expect_equal(predict(expected, labelled), predict(expected))
  labelled$age <- haven::labelled_spss(replace(labelled$age, 1:2, c(999, -5)), na_values = 999, na_range = c(-9, -1))
  expect_same_fit(fit_with(model, data = labelled), fit_with(model, subset = -(1:2)))
})

test_that("logical, ordered, text and date columns and unused levels give the clean fit", {
  model <- clinic()
  expected <- fit_with(model)
  expect_same_fit(fit_with(with_columns(model, sex = sex == 1)), expected)
  expect_same_fit(fit_with(with_columns(model, site = as.ordered(site))), expected)
  expect_same_fit(fit_with(with_columns(model, site = as.character(site))), expected)
  expect_same_fit(fit_with(with_columns(model, age = as.Date("2000-01-01") + 10 * age)), expected)
  expect_same_fit(fit_with(with_columns(model, marker = scale(marker), y = I(y))), expected)
  expect_silent(
    unused <- fit_with(with_columns(model, site = factor(site, c("alpha", levels(site), "zulu"))), quiet = FALSE)
  )
  expect_identical(coef(unused), coef(expected))
  expect_identical(
    withr::with_options(list(contrasts = c("contr.sum", "contr.poly")), coef(fit_with(model))), coef(expected)
  )
  expect_same_fit(fit_with(model, outcome = ~ y > 1), fit_with(model, outcome = ~ as.numeric(y > 1)))

  contrasts(model$data$site) <- contr.sum(3)
  expect_named(coef(fit_with(model)), c("a", "a:sex", "a:site1", "a:site2"))
  expect_equal(predict(fit_with(model), clinic()$data, type = "blip"), predict(expected, type = "blip"))
})

test_that("names with spaces, accents, percent signs or braces stay text", {
  model <- clinic()
  names <- c("age (years)", "s\u00e9x %s", "{stop('no')}", "site %d", "my treatment", "100% {y}")
  skip_if_not(l10n_info()[["UTF-8"]])
  d <- setNames(model$data[1:6], names)
  quoted <- paste0("`", names, "`")
  odd <- list(
    outcome = names[6], treatment = reformulate(quoted[c(1, 3, 4)], as.name(names[5])),
    treatment_free = reformulate(quoted[1:4]), blip = reformulate(quoted[1:4]), tailor = reformulate(quoted[c(2, 4)]),
    data = d
  )
  fit <- fit_with(odd)
  expect_same_fit(fit, fit_with(model))
  expect_identical(names(coef(fit))[2], "`my treatment`:`s\u00e9x %s`")
  expect_equal(predict(fit, d), predict(fit_with(model)))
  expect_output(print(summary(fit)), "100% {y}", fixed = TRUE)
  expect_identical(names(pats_effects(fit))[2:3], names[c(2, 4)])
  expect_same_fit(
    fit_with(odd, method = "integrate_dwols", density = "marginal"),
    fit_with(model, method = "integrate_dwols", density = "marginal")
  )
  expect_true(all(attr(pats_select(fit, seed = 1), "selected") %in% names))

  odd$data[[names[3]]] <- 1
  expect_error(fit_with(odd), "`{stop('no')}`", fixed = TRUE, class = "pats_error_inestimable")
  odd$data[[names[5]]] <- rep(c("%s", "{x}", "{X}"), 100)
  expect_error(fit_with(odd), "\"{x}\"", fixed = TRUE, class = "pats_error_treatment")
})

test_that("intercept-only and no-intercept formulas work", {
  model <- clinic()
  d <- model$data
  crude <- pats_ce_dwols(y, a ~ 1, ~1, ~1, ~1, d)
  expect_equal(coef(crude), c(a = mean(d$y[d$a == 1]) - mean(d$y[d$a == 0])))
  expect_equal(predict(crude, d[1:2, 0], type = "blip"), rep(unname(coef(crude)), 2))
  by_site <- fit_with(model, treatment = a ~ 0 + age + marker + site, tailor = ~ 0 + site + sex)
  expect_named(coef(by_site), c("a:siteeast", "a:sitenorth", "a:sitewest", "a:sex"))
  expect_equal(predict(by_site, d, type = "blip"), predict(fit_with(model), type = "blip"))
  bare <- ats_gest(y, a ~ 0, ~0, ~ marker - 1, d)
  expect_equal(unname(coef(bare)), with(d, sum((a - 0.5) * marker * y) / sum((a - 0.5) * a * marker^2)))
  expect_identical(pats_bootstrap(bare, 20, seed = 1)$inference$failed, 0L)
})

test_that("an unknown or unusable column is named", {
  skip_on_cran()
  model <- clinic()
  expect_report(fit_with(model, blip = ~ sex + markr), "pats_error_unknown_column")
  expect_report(fit_with(model, treatment = drug ~ age), "pats_error_unknown_column")
  expect_report(fit_with(model, outcome = "Y"), "pats_error_unknown_column")
  expect_report(fit_with(model, outcome = quote(result)), "pats_error_unknown_column")
  expect_report(fit_with(model, weights = quote(weights)), "pats_error_unknown_column")
  expect_report(fit_with(model, tailor = ~ log(df)), "pats_error_unknown_column")
  expect_report(fit_with(model, tailor = ~pi), "pats_error_unknown_column")
  expect_report(fit_with(model, tailor = ~ no_such_function(age)), "pats_error_evaluation")
  expect_report(fit_with(model, data = cbind(model$data, age = 1)), "pats_error_column")
  expect_report(fit_with(with_columns(model, age = I(as.list(age)))), "pats_error_column")
  d <- model$data
  expect_report(fit_with(model, tailor = ~ d$sex), "pats_error_column")
})

test_that("a formula may pass a function to another, but a function is no column", {
  set.seed(1)
  d <- data.frame(x = rnorm(200), site = 1:10, A = rbinom(200, 1, 0.5), Y = rnorm(200))
  fit <- function(treatment_free) pats_ce_dwols(Y, A ~ 1, treatment_free, ~x, ~x, d)
  d$middle <- ave(d$x, d$site, FUN = median)
  expect_equal(coef(fit(~ x + ave(x, site, FUN = median))), coef(fit(~ x + middle)))
  expect_equal(coef(fit(~ x + sapply(x, abs))), coef(fit(~ x + abs(x))))
  expect_error(fit(~ x + log(time)), "no column `time`", class = "pats_error_unknown_column")
})
