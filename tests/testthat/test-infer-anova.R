wald_by_hand <- function(estimate, covariance, terms) {
  drop(estimate[terms] %*% solve(covariance[terms, terms], estimate[terms]))
}

test_that("tests across arms are those of lm() with its sandwich", {
  withr::local_seed(1)
  d <- data.frame(a = gl(3, 1, 600, c("p", "q", "r")), site = gl(3, 200), sex = rep(0:1, each = 3, times = 100))
  d$y <- (d$a == "r") * d$sex * 0.5 + rnorm(600)
  fit <- ats_dwols(y, a ~ 1, ~ site * sex, ~ site * sex, d, propensity = 1 / 3, variance = "sandwich")
  plain <- lm(y ~ a * site * sex, d)
  x <- model.matrix(plain)
  covariance <- crossprod((x * resid(plain)) %*% solve(crossprod(x)))
  expected <- vapply(c("^a", "^a.*site", "^a.*sex"), function(pattern) {
    wald_by_hand(coef(plain), covariance, grep(pattern, colnames(x)))
  }, numeric(1))
  tests <- anova(fit)
  expect_identical(tests$term, c("any effect", "site", "sex"))
  expect_identical(tests$df, c(12L, 8L, 6L))
  expect_within(tests$statistic, expected, 1e-6)
  expect_within(tests$p.value, pchisq(expected, tests$df, lower.tail = FALSE), 1e-8)
})

test_that("tests do not depend on the coding, and agree with a coefficient's own", {
  model <- clinic()
  tests <- anova(fit_with(model))
  expect_equal(anova(fit_with(model, tailor = ~ 0 + site + I(1e4 + sex)))$statistic[c(1, 3, 2)], tests$statistic)
  expect_equal(tests$p.value[2], tidy(fit_with(model))$p.value[2])
  boot <- pats_bootstrap(fit_with(model), 50, seed = 1)
  expect_equal(anova(boot)$statistic[3], wald_by_hand(coef(boot), vcov(boot), 3:4))
  expect_identical(anova(fit_with(model, tailor = ~ age:site))$df, c(4L, 3L, 2L))
  expect_error(anova(boot, boot), "one fit", class = "pats_error_argument")
})

test_that("a dose's parts are tested together, and stages apart", {
  skip_on_cran()
  fit <- fit_with(process_model("dose", 500))
  variable <- anova(fit)$term[2]
  expect_equal(anova(fit)$statistic[2], wald_by_hand(coef(fit), vcov(fit), grep(variable, names(coef(fit)))))
  fit <- fit_with(two_stage())
  expect_equal(anova(fit, stage = 2)$statistic[1], wald_by_hand(coef(fit, 2), vcov(fit, 2), TRUE))
  expect_identical(unique(anova(fit)$stage), 1:2)
})

test_that("fixed coefficients count for nothing", {
  fit <- fit_with(clinic(), method = "integrate_dwols", density = "marginal", blip = ~ sex + marker)
  expect_length(fit$fixed, 2)
  tests <- anova(fit)
  expect_identical(tests$df, c(2L, 1L, 0L))
  expect_equal(tests$statistic[1], wald_by_hand(coef(fit), vcov(fit), 1:2))
  expect_output(print(tests), "no contrast with a positive variance")
})

test_that("a test that cannot be made says why", {
  tests <- anova(fit_with(clinic(), method = "integrate_dwols", density = "kernel", tailor = ~age))
  expect_identical(tests$p.value, c(NA_real_, NA_real_))
  expect_output(print(tests), "pats_bootstrap")
  few <- fit_with(with_columns(clinic(), family = rep(1:4, 75)), cluster = quote(family))
  expect_match(anova(few)$note[1], "too few clusters")
})

test_that("a tree's leaves are tested, unless the same patients chose them", {
  model <- clinic(1000)
  expect_match(anova(fit_with(model, tailor = rule_tree(~sex, depth = 1)))$note, "same patients chose")
  fit <- fit_with(model, tailor = rule_tree(~sex, depth = 1, holdout = 0.5))
  tests <- anova(fit)
  expect_identical(tests$term, c("any effect", "equal effects in the leaves"))
  step <- diff(coef(fit))^2 / sum(vcov(fit) * c(1, -1, -1, 1))
  expect_within(tests$statistic, c(wald_by_hand(coef(fit), vcov(fit), TRUE), step), 1e-8)
})
