d <- withr::with_seed(1, shared_processes()$unequal_clinics()$arguments$data)
d$w <- rep_len(1:3, nrow(d))
without_each <- function(estimate) sapply(1:35, function(k) estimate(d$clinic != k) - estimate(TRUE))

test_that("a cross-fitted variance is that of leaving each clinic's scores out", {
  nothing <- learner(function(x, y, weights) NULL, function(model, x) numeric(nrow(x)))
  crossfit <- function(tailor = ~X, ...) {
    pats_crossfit(Y, A ~ 1, ~Z, tailor, d, nothing, propensity = 0.5, weights = w, cluster = clinic, seed = 1, ...)
  }
  fit <- crossfit()
  slopes <- function(kept) with(d[kept, ], coef(lm(Y * (4 * A - 2) ~ X, weights = w)))
  expect_within(vcov(fit), tcrossprod(without_each(slopes)) * 34 / 35, 1e-10)
  x <- cbind(1, d$X)
  shares <- rowsum((d$w * x %*% solve(crossprod(x, d$w * x)))^2, d$clinic)
  df <- round(min(colSums(shares)^2 / colSums(shares^2)) - 1, 1)
  expect_within(confint(fit)[, 2], coef(fit) + qt(0.975, df) * sqrt(diag(vcov(fit))), 1e-10)
  expect_match(summary(fit)$notes[1], paste(df, "degrees of freedom"))
  plain <- crossfit(adjust = FALSE)
  expect_true(all(diag(vcov(plain)) < diag(vcov(fit))) && summary(plain)$df == Inf)
  expect_warning(crossfit(~ I(clinic <= 2)), "effectively", class = "pats_warning_few_clusters") |>
    expect_warning("2 clusters with A = 0", class = "pats_warning_thin")
})

test_that("so is a value's, and a selection's", {
  fit <- quietly(pats_ce_dwols(Y, A ~ Z, ~ X + Z, ~X, ~X, d, cluster = clinic))
  observed <- pats_value(fit, seed = 1)[5, ]
  error <- sqrt(sum(without_each(function(kept) mean(d$Y[kept]))^2) * 34 / 35)
  df <- round(nrow(d)^2 / sum(table(d$clinic)^2) - 1, 1)
  expect_within(observed$conf.high, mean(d$Y) + qt(0.975, df) * error, 1e-10)
  plain <- sqrt(sum(rowsum(d$Y - mean(d$Y), d$clinic)^2) * 35 / 34) / nrow(d)
  expect_within(pats_value(fit, seed = 1, adjust = FALSE)$std.error[5], plain, 1e-10)
  for (adjust in c(TRUE, FALSE)) {
    sets <- pats_select(fit, seed = 1, adjust = adjust)
    expect_within(sets$std.error[sets$size == 1], pats_value(fit, seed = 1, adjust = adjust)$std.error[1], 1e-10)
    expect_identical(attr(sets, "df"), if (adjust) df)
  }
})
