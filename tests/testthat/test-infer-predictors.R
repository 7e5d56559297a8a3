bent <- transform(process_model("bent", 400, "both")$data, grade = rep(1:5, 80))
ns <- splines::ns

# The predictors that the outcome's learner is trained on, in the last fold.
seen_by <- function(covariates, tailor = ~1, mark = finding_curves) {
  seen <- new.env()
  spy <- mark(learner(function(x, y) seen$x <- x, function(model, x) rep(0, nrow(x))))
  quietly(pats_crossfit(~Y, A ~ 1, covariates, tailor, bent, spy, 2, seed = 1))
  seen$x
}

test_that("a learner that finds curves gets the variable of a basis", {
  skip_on_cran()
  plain <- seen_by(~ W + Z)
  for (tailor in list(~ ns(Z, 4), ~ splines::bs(Z, df = 5), ~ poly(Z, 1), ~ poly(Z, 3), ~ poly(Z, 2, raw = TRUE))) {
    expect_identical(seen_by(~W, tailor), plain)
  }
  expect_identical(seen_by(~ W + ns(Z, knots = quantile(Z, 0.5)), ~ poly(Z, 2)), plain)
  expect_identical(seen_by(~ ns(exp(Z), 3))[[1]], exp(plain$Z))
})

test_that("a basis's columns stay, as linear terms, where its variable cannot stand for them", {
  skip_on_cran()
  smoothed <- function(x) setdiff(names(x), attr(x, "linear"))
  for (case in list(
    list(~ X * ns(Z, 3), c("X", "Z"), 3), list(~ poly(Z, W, degree = 2), c("Z", "W"), 5),
    list(~ poly(grade, 2), "grade", 2)
  )) {
    x <- seen_by(case[[1]])
    expect_identical(smoothed(x), case[[2]])
    expect_length(attr(x, "linear"), case[[3]])
  }
})

test_that("other learners, and those of saved fits, get the columns", {
  expect_named(seen_by(~W, ~ poly(Z, 2), identity), c("W", "poly.Z..2.1", "poly.Z..2.2"))
})

test_that("a spline in `tailor` leaves the default learner's scores as they were", {
  skip_on_cran()
  skip_if_not_installed("mgcv")
  d <- transform(bent, early = Z > -1.5)
  fit <- function(tailor) quietly(pats_crossfit(Y, A ~ Z, ~ X + W + Z, tailor, d, eligible = ~early, seed = 1))
  expect_silent(spline <- fit(~ ns(Z, 3)))
  scores <- fit(~1)$stages[[1]]$scores
  expect_identical(spline$stages[[1]]$scores, scores)
  expect_within(unname(coef(spline)), unname(coef(lm(scores %*% c(-1, 1) ~ ns(Z, 3), d[d$early, ]))), 1e-8)
})

test_that("a polynomial of a variable with few values keeps its curve", {
  skip_if_not_installed("mgcv")
  d <- transform(bent, Y = (grade - 3)^2 + A)
  expect_within(coef(quietly(pats_crossfit(Y, A ~ 1, ~ poly(grade, 2), ~1, d, seed = 1))), 1, 1e-6)
})
