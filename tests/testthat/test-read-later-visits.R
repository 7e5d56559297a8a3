dated <- function() {
  set.seed(1)
  d <- data.frame(id = rep(1:200, each = 3), v = 1:3, x = rnorm(600), A = rbinom(600, 1, 0.5))
  cbind(d, y = d$A * c(2, 2, -2)[d$v] + rnorm(600), date = as.Date("2020-01-01") + 3 * d$id + 30 * d$v)
}

test_that("with dates, a returning patient's row is not taken for an earlier visit", {
  d <- dated()
  fit <- quietly(pats_ce_dwols(y, A ~ 1, ~1, ~1, ~1, d, visits = by_visit(id, date, total = "sum")))
  unknown <- function(rows, expected) {
    expect_warning(found <- predict(fit, rows), "earlier visit with the same `id`", class = "pats_warning_visits")
    expect_identical(as.numeric(found), expected)
  }
  unknown(d[c(3, 6), ], c(NA_real_, NA))
  unknown(d[c(3, 1, 4, 5), ], c(NA, 1, 1, 1))
  unknown(transform(d[3, ], date = date + 30, id = "1"), NA_real_)
  expect_equal(expect_no_warning(predict(fit, d[6:1, ])), c(0, 1, 1, 0, 1, 1))
  expect_equal(expect_no_warning(predict(fit, d[c(1, 4), ])), c(1, 1))
  expect_equal(expect_no_warning(predict(fit, transform(d[3, ], id = 1000))), 1)
  expect_equal(expect_no_warning(predict(fit, d[3, ], stage = 3)), 0)
})

test_that("nor does previous() give that row the value of a first visit", {
  d <- dated()
  model <- ~ previous(x)
  fit <- quietly(pats_ce_dwols(y, A ~ 1, model, model, model, d, visits = by_visit(id, date, total = "each")))
  by_hand <- unname(coef(fit)[1] + coef(fit)[2] * c(NA, d$x[2], 0, NA))
  expect_warning(found <- predict(fit, d[c(2, 3, 4, 6), ], type = "blip"), "patient 1", class = "pats_warning_visits")
  expect_equal(found, by_hand)
})
