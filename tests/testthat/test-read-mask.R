masked_data <- function() {
  set.seed(1)
  d <- data.frame(x = rnorm(300), z = rnorm(300), A = rbinom(300, 1, 0.5), w = runif(300, 1, 2))
  cbind(d, Y = d$A * d$x + d$z + rnorm(300))
}

# Formulas whose environment holds other variables of the same names and length.
among_leftovers <- function(code) {
  eval(substitute(code), lapply(masked_data(), rev), parent.frame())
}

test_that("inside with(), stored formulas read the data and not the workspace", {
  d <- masked_data()
  stored <- among_leftovers(list(treatment = A ~ z, models = ~ x + z, eligible = ~ z > -1, weights = ~w))
  fit <- function(...) pats_ce_dwols(~Y, A ~ z, ~ x + z, ~ x + z, ~x, d, ...)
  expect_equal(coef(with(d, pats_ce_dwols(Y, stored$treatment, stored$models, stored$models, ~x))), coef(fit()))
  each <- with(d, lapply(stored["models"], function(f) pats_ce_dwols(Y, list(A ~ z), list(f), list(f), list(~x))))
  expect_equal(coef(each[[1]]), coef(fit()))
  weights <- stored$weights
  expect_equal(
    coef(with(d, pats_ce_dwols(Y, A ~ z, ~ x + z, ~ x + z, ~x, weights = weights, eligible = stored$eligible))),
    coef(fit(weights = w, eligible = ~ z > -1))
  )
})

test_that("so do a stored tree and a stored model of drop-out", {
  d <- masked_data()
  d$Y[d$z + rnorm(300) > 1.5] <- NA
  tree <- among_leftovers(rule_tree(~x, depth = 1, holdout = w > 1.5))
  dropout <- among_leftovers(dropout_weights(~z))
  expect_equal(
    coef(quietly(with(d, pats_aipw_dwols(Y, A ~ 1, ~ x + z, ~x, tree, censoring = dropout)))),
    coef(quietly(pats_aipw_dwols(Y, A ~ 1, ~ x + z, ~x, tree, d, censoring = dropout)))
  )
})

test_that("so they do in imputations and in a data mask", {
  skip_on_cran()
  d <- masked_data()
  stored <- among_leftovers(~ x + z)
  direct <- function(data) coef(pats_ce_dwols(Y, A ~ 1, stored, stored, ~x, data))
  expect_equal(coef(rlang::eval_tidy(quote(pats_ce_dwols(Y, A ~ 1, stored, stored, ~x)), d)), direct(d))
  skip_if_not_installed("mice")
  imputed <- mice::mice(transform(d, z = replace(z, 1:30, NA)), m = 2, maxit = 1, printFlag = FALSE, seed = 1)
  fits <- with(imputed, pats_ce_dwols(Y, A ~ 1, stored, stored, ~x))
  expect_equal(lapply(fits$analyses, coef), lapply(1:2, function(k) direct(mice::complete(imputed, k))))
})

test_that("a function's own variables are not replaced by the columns of a with() around it", {
  d <- masked_data()
  analyse <- function(y, a, x) coef(pats_ce_dwols(y, a ~ 1, ~x, ~x, ~x))
  expect_equal(with(d, analyse(Y, A, z)), analyse(d$Y, d$A, d$z))
})
