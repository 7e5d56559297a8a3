# Calls that a new user makes, each of which stands for a kind.

n <- 400
d <- withr::with_seed(1, {
  d <- data.frame(x = rnorm(n), sex = sample(c("F", "M"), n, TRUE), site = sample(20, n, TRUE))
  d$A <- rbinom(n, 1, plogis(d$x))
  d$Y <- d$x + d$A * (1 - 1.5 * (d$sex == "M")) + rnorm(n)
  transform(d, A2 = rbinom(n, 1, 0.5))
})
f <- pats_ce_dwols(Y, A ~ x, ~ x + sex, ~ x + sex, ~sex, d)

test_that("what is printed can be used as printed", {
  shifted <- ats_dwols(Y, list(A ~ x, A2 ~ 1), list(~x, ~ x + A), list(~1, ~ x + A), transform(d, A = A + 1))
  expect_output(print(shifted), "* (A = 2)", fixed = TRUE)
  text <- transform(d, arm = c("placebo", "drug")[A + 1])
  expect_warning(
    expect_message(g <- ats_dwols(Y, arm ~ 1, ~1, ~1, text, propensity = plogis(d$x)), "reference .* \"drug\""),
    class = "pats_warning_propensity"
  )
  for (table in list(tidy(g), pats_effects(g), pats_balance(g))) {
    expect_identical(c(table$treatment[1], table$reference[1]), c("placebo", "drug"))
  }
  expect_identical(pats_value(g, seed = 1)$treatment, c(NA, "placebo", "drug", NA))
  dated <- transform(d, day = as.Date("2020-01-01") + round(99 * x))
  expect_output(print(ats_dwols(Y, A ~ x, ~day, ~day, dated)), "not locate a cut-point in day")
})

test_that("a formula that may mean something else is questioned", {
  expect_warning(pats_ce_dwols(Y, A ~ x, ~ x + sex, ~x, ~sex, d), "`sex` is not in `blip`")
  slope <- tidy(quietly(pats_ce_dwols(Y, A ~ x, ~ x + sex, ~1, ~sex, d)))[2, ]
  expect_identical(c(slope$estimate, slope$p.value), c(0, NA))
  more <- ~ . + x
  expect_identical(coef(update(f, tailor = more)), coef(update(f, tailor = ~ sex + x)))
  change <- transform(d, post = Y, Y = NULL, A2 = NULL)
  expect_report(ats_dwols(post - x, A ~ ., ~., ~1, change), "pats_message_dot")
  for (term in c("cluster(site)", "survival::strata(site)", "(1 | site)", "s(x)")) {
    expect_error(ats_dwols(Y, A ~ x, reformulate(c("x", term)), ~1, d), "special term", class = "pats_error_formula")
  }
  expect_no_warning(suppressMessages(ats_dwols(Y, A ~ . - Y, ~x, ~1, d)))
})

test_that("a column is read the same way inside a call as bare", {
  text <- transform(d, age = replace(as.character(round(60 + 10 * x)), 1:30, c(".", "100")))
  expect_error(ats_dwols(Y, A ~ x, ~ I(age > 65), ~1, text), "numbers stored as text", class = "pats_error_text")
  expect_error(ats_dwols(Y, A ~ x, ~x, ~1, text, subset = age > 65), class = "pats_error_text")
  waits <- ats_dwols(Y, A ~ x, ~wait, ~wait, transform(d, wait = as.difftime(30 + 7 * x, units = "days")))
  after <- function(...) predict(waits, data.frame(wait = as.difftime(...)), type = "blip")
  expect_equal(after(6, units = "weeks"), after(42, units = "days"))
  scaled <- d
  scaled$z <- scale(d$x)
  expect_equal(
    pats_effects(ats_dwols(Y, A ~ z, ~z, ~z, scaled)),
    pats_effects(ats_dwols(Y, A ~ z, ~z, ~z, transform(d, z = drop(scale(x)))))
  )
  expect_same_fit(quietly(ats_dwols(factor(Y > 0), A ~ x, ~x, ~1, d)), ats_dwols(Y > 0, A ~ x, ~x, ~1, d))
  expect_within(
    coef(update(f, data = transform(d, Y = Y + 1e9))), coef(update(f, data = transform(d, Y = (Y + 1e9) - 1e9))), 1e-12
  )
  skip_if_not_installed("haven")
  skip_if_not_installed("survival")
  spss <- transform(d, time = haven::labelled_spss(replace(exp(Y), 1:30, 9999), na_values = 9999), dead = 1)
  expect_identical(nobs(quietly(ats_dwols(Surv(time, dead), A ~ x, ~x, ~1, spss, censoring = censoring_aft()))), 370L)
  status <- function(dead) quietly(ats_dwols(Surv(exp(Y), dead), A ~ x, ~x, ~1, d, censoring = censoring_aft()))
  expect_same_fit(status(factor(d$A2, 0:1, c("alive", "dead"))), status(d$A2))
})

test_that("dates in text are named as dates, and long data as long", {
  days <- as.Date("2020-01-01") + d$site
  for (spelling in c("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y%m%d")) {
    expect_error(ats_dwols(Y, A ~ day, ~x, ~1, transform(d, day = format(days, spelling))), "dates stored as text")
  }
  long <- transform(d, id = rep(1:200, each = 2), visit = 1:2)
  expect_warning(ats_dwols(Y, A ~ x, ~x, ~1, long), "by_visit[(]id, visit[)]", class = "pats_warning_long_format")
  expect_error(ats_dwols(Y, list(A ~ x, A ~ x), list(~x, ~x), list(~1, ~1), long), "by_visit")
})

test_that("methods behave as lm()'s do", {
  expect_identical(is.na(predict(update(f, weights = rep(0:1, 200), na.action = na.exclude))), rep(c(TRUE, FALSE), 200))
  expect_equal(quietly(tidy(f, exponentiate = TRUE))$estimate, unname(exp(coef(f))))
  expect_warning(tidy(f, robust = TRUE), "robust", class = "pats_warning_unused")
  clustered <- quietly(update(f, cluster = site %% 8))
  expect_equal(df.residual(clustered), 7)
  expect_same_fit(update(clustered, cluster = NULL), f)
  expect_equal(weights(update(f, weights = site)), d$site)
  expect_identical(deparse(formula(f)), "Y ~ x + sex + A * (x + sex)")
  expect_equal(model.frame(f), d[c("Y", "A", "x", "sex")], ignore_attr = TRUE)
  inner <- (function(own) ats_dwols(Y, A ~ x, ~x, ~x, own))(d)
  own <- d[1:100, ]
  expect_same_fit(quietly(update(inner, blip = ~1)), ats_dwols(Y, A ~ x, ~x, ~1, d))
  expect_report(pats_ce_dwols(d, Y, A ~ x, ~x, ~x, ~x), "pats_error_argument")
})

test_that("nothing is refused needlessly", {
  many <- cbind(withr::with_seed(2, data.frame(matrix(rnorm(n * 200), n))), d)
  long <- reformulate(names(many)[1:200])
  fit <- quietly(do.call(ats_dwols, list("Y", A ~ 1, long, ~1, many, variance = "sandwich")))
  expect_within(coef(fit), coef(lm(update(long, Y ~ . + A), many, weights = abs(A - mean(A))))["A"], 1e-9)
  trial <- function(p) quietly(ats_dwols(Y, list(A ~ 1, A2 ~ 1), list(~1, ~1), list(~1, ~1), d, propensity = p))
  expect_same_fit(trial(c(0.5, 0.4)), trial(list(0.5, 0.4)))
  expect_error(pats_balance(f, covariates = ~site), "as `data`", class = "pats_error_unknown_column")
  expect_identical(pats_balance(f, covariates = ~site, data = d)$term, "site")
  skip_if_not_installed("survival")
  expect_message(
    fit <- ats_dwols(Surv(c(0, exp(Y[-1])), c(0, rep(1, n - 1))), A ~ x, ~x, ~1, d, censoring = censoring_aft()),
    class = "pats_message_time_zero"
  )
  expect_identical(nobs(fit), 399L)
})

test_that("diagnostics describe the fit that was made", {
  p <- dbinom(d$A, 1, fitted(glm(A ~ x + sex, binomial, d)))
  partial <- dbinom(d$A, 1, ave(d$A, d$sex))
  means <- tapply(d$x * (1 - partial) * partial / p, d$A, sum) / tapply((1 - partial) * partial / p, d$A, sum)
  balance <- pats_balance(pats_iptw_dwols(Y, A ~ x + sex, ~sex, ~sex, ~sex, d))
  expect_within(balance$smd_after[1], diff(means) / sqrt(mean(tapply(d$x, d$A, var))), 1e-6)
  expect_report(ats_dwols(Y, A ~ x, ~x, ~1, transform(d, x = x + 1e8)), "pats_warning_collinear")
})
