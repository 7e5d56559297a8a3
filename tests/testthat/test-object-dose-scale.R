skewed_doses <- function(n) {
  withr::local_seed(3)
  d <- data.frame(X = rbinom(n, 1, 0.5), Z = rnorm(n), w = runif(n, 0.5, 2), count = sample(3, n, TRUE))
  d$D <- round(exp(rnorm(n, 3 + 0.3 * d$Z, 0.5)), 1)
  d$Y <- d$Z - 2 * (log(d$D) - 2.8 - 0.4 * d$X)^2 + rnorm(n)
  list(outcome = "Y", treatment_free = ~ X + Z, blip = ~ X + Z, tailor = ~X, data = d)
}
skewed <- skewed_doses(400)

test_that("a scale is the fit to the transformed dose, shown in the user's units", {
  skip_on_cran()
  new <- data.frame(X = 0:1)
  inverses <- list(sqrt = function(x) x^2, log = exp, log1p = expm1)
  for (scale in names(inverses)) {
    to <- match.fun(scale)
    from <- inverses[[scale]]
    fit <- fit_with(skewed, treatment = dose(D, c(5, 70), ~1, scale) ~ Z)
    plain <- fit_with(skewed, treatment = dose(to(D), to(c(5, 70)), ~1) ~ Z)
    expect_same_fit(fit, plain)
    expect_identical(names(coef(fit))[c(1, 3)], sprintf(c("%s(D)", "I(%s(D)^2)"), scale))
    expect_equal(predict(fit, new, interval = "confidence"), from(predict(plain, new, interval = "confidence")))
    expect_equal(predict(fit, new, dose = 30), predict(plain, new, dose = to(30)))
    doses <- c("recommendation", "treatment", "reference", "dose.low", "dose.high")
    expect_equal(pats_effects(fit)[doses], from(pats_effects(plain)[doses]))
    expect_identical(pats_effects(fit, contrast = c(30, 10))$treatment, c(30, 30))
    value <- function(fit, rule) quietly(pats_value(fit, rules = list(mine = rule), seed = 1))
    mine <- function(table) table$estimate[table$strategy == "mine"]
    expect_equal(mine(value(fit, ~ 20 + X)), mine(value(plain, ~ to(20 + X))))
    expect_true(paste(signif(median(skewed$data$D), 3), "for all") %in% value(fit, ~20)$strategy)
    expect_identical(model.frame(fit)$D, skewed$data$D)
    expect_identical(range(fit_figure(fit, "blip", 1, NULL, 0.95)$data$x), c(5, 70))
    expect_identical(coef(quietly(update(fit, treatment = . ~ . + 1))), coef(fit))

    # The printed rule, run as code, gives the recommended doses.
    fit <- fit_with(skewed, treatment = dose(D, c(5, 70), ~1, scale) ~ Z, tailor = ~ X + Z)
    rule <- str2lang(sub("^dose = (.*), within.*", "\\1", treatment_words(fit, 1, 3)[2]))
    expect_equal(eval(rule, list(X = 1, Z = 0.5)), predict(fit, data.frame(X = 1, Z = 0.5)), tolerance = 0.01)
  }
  expect_readable(fit_with(skewed, treatment = dose(D, scale = "log", truncate = 0.99) ~ Z))
})

test_that("the right scale recovers the best doses", {
  fit <- fit_with(skewed_doses(20000), treatment = dose(D, curvature = ~1, scale = "log") ~ Z)
  expect_within(predict(fit, data.frame(X = 0:1)), exp(c(2.8, 3.2)), 1)
})

test_that("a dose that the scale cannot take is refused", {
  logged <- dose(D, scale = "log") ~ Z
  off <- "pats_error_dose_scale"
  expect_error(fit_with(with_columns(skewed, D = replace(D, 1, 0)), treatment = logged), "log1p", class = off)
  expect_error(fit_with(skewed, treatment = dose(D, c(-1, 50), scale = "sqrt") ~ Z), "`range` reaches -1", class = off)
  fit <- fit_with(skewed, treatment = logged)
  expect_error(predict(fit, dose = 0), class = off)
  expect_error(quietly(pats_value(fit, rules = list(none = ~0))), class = off)
  expect_error(pats_effects(fit, contrast = c(10, 0)), class = "pats_error_argument")
  expect_error(dose(1, scale = "logit"), class = "pats_error_argument")
  expect_error(dose(1, truncate = 99), class = "pats_error_argument")
})

test_that("truncation is a regression with weights capped at quantile()", {
  d <- skewed$data
  capped <- dose(D, curvature = ~1, truncate = 0.95) ~ Z
  spread <- function(x) sqrt(mean(x^2))
  residual <- resid(lm(D ~ Z, d))
  weights <- dnorm(d$D, mean(d$D), spread(d$D - mean(d$D))) / dnorm(residual, 0, spread(residual))
  d$capped <- pmin(weights, quantile(weights, 0.95))
  terms <- c("D", "D:X", "I(D^2)")
  fit <- fit_with(skewed, treatment = capped)
  expect_equal(coef(fit, which = "full")[terms], coef(lm(Y ~ D * (X + Z) + I(D^2), d, weights = capped))[terms])
  expect_equal(equation_weights(fit, 1), d$capped, ignore_attr = TRUE)
  fit <- fit_with(skewed, treatment = capped, method = "iptw_dwols")
  expect_equal(coef(fit), coef(lm(Y ~ D * X + Z + I(D^2), d, weights = capped))[terms])

  expect_equal(
    coef(fit_with(skewed, treatment = capped, weights = ~count)),
    coef(fit_with(skewed, treatment = capped, data = d[rep(1:400, d$count), ]))
  )
  fit <- fit_with(skewed, treatment = capped, weights = ~w)
  d$capped <- d$w * equation_weights(fit, 1)
  expect_equal(coef(fit, which = "full")[terms], coef(lm(Y ~ D * (X + Z) + I(D^2), d, weights = capped))[terms])
  expect_message(
    suppressWarnings(fit_with(skewed, treatment = capped, method = "ce_gest", quiet = FALSE)),
    "`truncate` is ignored with G-estimation", class = "pats_message_ignored"
  )
})

test_that("a replicate finds its own cap, and the sandwich holds it fixed", {
  capped <- dose(D, c(5, 70), ~1, truncate = 0.9) ~ Z
  for (method in c("ce_dwols", "iptw_dwols", "iptw_gest")) {
    expect_fresh_replicates(skewed, treatment = capped, method = method, eligible = ~ Z > -1.5)
  }
  d <- skewed$data[1:100, ]
  for (method in c("ats_dwols", "iptw_dwols")) {
    fit <- fit_with(skewed, treatment = capped, method = method, tailor = ~ X + Z, data = d, variance = "sandwich")
    cap <- max(equation_weights(fit, 1))
    refit <- function(w) {
      density <- function(x) with(lm.wfit(x, d$D, w), dnorm(residuals, 0, sqrt(weighted.mean(residuals^2, w))))
      weights <- w * pmin(density(matrix(1, 100)) / density(cbind(1, d$Z)), cap)
      lm.wfit(with(d, cbind(1, X, Z, D, D * X, D * Z, D^2)), d$Y, weights)$coefficients[4:7]
    }
    expect_equal(vcov(fit), numerical_variance(refit, rep(1, 100), 1:100), ignore_attr = TRUE, tolerance = 1e-5)
  }
})
