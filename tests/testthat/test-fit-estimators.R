test_that("every row of expected.csv is matched", {
  skip_if_not_installed("survival")
  cases <- reference_cases()
  cases$rotterdam <- rotterdam_model()
  expected <- read.csv(test_path("fixtures", "expected.csv"))
  expect_identical(nrow(expected), 254L)
  for (rows in split(expected, expected[1:4], drop = TRUE)) {
    fit <- do.call(fit_with, c(list(cases[[rows$case[1]]]), rows[1, c("method", "balance", "pseudo_outcome")]))
    expect_named(coef(fit), rows$term)
    expect_within(coef(fit), rows$estimate, 1e-7, label = paste(rows[1, 1:4], collapse = " "))
  }
})

test_that("a case worked by hand comes out", {
  # The effect is 5 - 2 = 3 for the four patients with m = 0, and 1 - 2 = -1 for
  # the six with m = 1, so its mean is (4 * 3 - 6 * 1) / 10.
  d <- data.frame(m = rep(0:1, c(4, 6)), a = c(0, 0, 1, 1, 0, 1, 1, 1, 1, 1), y = c(1, 3, 4, 6, 2, 0, 2, 1, 1, 1))
  for (estimator in list(pats_ce_dwols, pats_ce_gest, pats_integrate_dwols, pats_integrate_gest, pats_iptw_dwols)) {
    expect_warning(fit <- estimator(y, a ~ m, ~m, ~m, ~1, d), class = "pats_warning_thin")
    expect_equal(coef(fit), c(a = 0.6))
    expect_equal(coef(fit, which = "full"), c(a = 3, "a:m" = -4))
  }
  expect_equal(coef(quietly(ats_gest(y, a ~ m, ~m, ~m, d))), c(a = 3, "a:m" = -4))
  expect_equal(residuals(quietly(ats_dwols(y, a ~ m, ~m, ~m, d))), c(-1, 1, -1, 1, 0, -1, 1, 0, 0, 0))
})

test_that("random designs of one to four stages agree with plain R", {
  skip_on_cran()
  withr::local_seed(1)
  for (stages in rep(1:4, 3)) {
    model <- random_design(stages, discrete = runif(1) < 0.3)
    for (method in all_methods) {
      options <- list(
        model,
        method = method, balance = sample(c("overlap", "iptw"), 1), density = sample(c("empirical", "marginal"), 1),
        pseudo_outcome = sample(c("published", "consistent"), 1), maximize = runif(1) < 0.5,
        weights = sample(list(NULL, "w"), 1)[[1]]
      )
      fit <- do.call(fit_with, options)
      reference <- do.call(reference_with, options)
      expect_within(coef(fit), reference$coefficients, 1e-8, label = method)
      expect_within(coef(fit, which = "full"), reference$full, 1e-8, label = method)
      expect_within(predict(fit, model$data, 1, "blip"), reference$blips[[1]], 1e-8, label = method)
    }
  }
})

test_that("whole weights are repeated rows, and zero weights absent ones", {
  skip_on_cran()
  withr::local_seed(2)
  model <- with_columns(random_design(2), count = count - 1)
  repeated <- model$data[rep(seq_len(400), model$data$count), ]
  for (method in all_methods) {
    fit <- fit_with(model, method = method, weights = "count")
    expect_within(coef(fit), coef(fit_with(model, method = method, data = repeated)), 1e-9)
  }
  expect_identical(nobs(fit), sum(model$data$count > 0))
  expect_same_fit(fit_with(model, weights = ~ w * 1e6), fit_with(model, weights = ~ w / 1e6))
})

test_that("minimising an outcome is maximising its negative", {
  withr::local_seed(3)
  model <- random_design(3)
  smaller <- fit_with(model, outcome = ~ -y, maximize = FALSE)
  expect_equal(coef(smaller), -coef(fit_with(model)))
  expect_identical(predict(smaller, stage = 2), predict(fit_with(model), stage = 2))
})

test_that("a calendar year and its square, and income in dollars, give lm()'s answer", {
  withr::local_seed(4)
  d <- data.frame(year = sample(1995:2010, 2000, TRUE), income = rlnorm(2000, 11, 1))
  d$a <- rbinom(2000, 1, plogis(0.02 * (d$year - 2002)^2 - d$income / 2e5))
  d$y <- 1e4 * (rnorm(2000) + d$a * (0.05 * (d$year - 2003)^2 - 1)) + d$income
  terms <- ~ year + I(year^2) + income + I(income^2)
  model <- list(
    outcome = "y", treatment = update(terms, a ~ .), treatment_free = terms, blip = terms, tailor = ~ year + I(year^2),
    data = d
  )
  by_lm <- function(d) {
    p <- fitted(glm(a ~ poly(year, 2) + poly(income, 2), quasibinomial, d, control = list(epsilon = 1e-14)))
    full <- lm(y ~ a * (year + I(year^2) + income + I(income^2)), d, weights = abs(a - p))
    d$blip <- predict(full, transform(d, a = 1)) - predict(full, transform(d, a = 0))
    coef(lm(blip ~ year + I(year^2), d))
  }
  fit <- pats_bootstrap(fit_with(model), 8, seed = 1)
  expect_within(coef(fit) / by_lm(d), rep(1, 3), 1e-7)
  expect_within(fit$inference$replicates[3, ] / by_lm(d[resampled_rows(fit, 3), ]), rep(1, 3), 1e-6)
})

test_that("only the consistent pseudo-outcome recovers an effect through a later modifier", {
  skip_on_cran()
  withr::local_seed(5)
  model <- c(mediated$model, list(data = mediated$generator(400000)))
  expect_within(mediated$truth[1:2], c(0.424, 1.5), 0.0005)
  consistent <- expect_silent(fit_with(model, quiet = FALSE))
  error <- sqrt(diag(vcov(consistent)))
  expect_lt(max(error), 0.01)
  expect_lt(max(abs(coef(consistent) - mediated$truth) / error), 4)

  expect_warning(
    published <- fit_with(model, pseudo_outcome = "published", quiet = FALSE), "pseudo_outcome = \"consistent\"",
    class = "pats_warning_pseudo_outcome"
  )
  expect_within(coef(published, 1), c(-0.5, 1.5), 0.04)
  expect_equal(published$pseudo_outcome_check$coefficients, coef(consistent))
  expect_identical(published$pseudo_outcome_check$changed, sum(predict(published) != predict(consistent)))
  expect_output(print(summary(published)), "consistent")
})

test_that("the pseudo-outcome check fires when it should, and seldom otherwise", {
  skip_on_cran()
  withr::local_seed(6)
  expect_gte(mean(replicate(100, published_warns(mediated, 2000))), 0.95)
  expect_lte(mean(replicate(2000, published_warns(paper_two_stage, 1000))), 0.12)
})

test_that("dWOLS adds the blip terms that the treatment-free model lacks", {
  model <- clinic()
  expect_report(fit_with(model, treatment_free = ~ 0 + age, quiet = FALSE), "pats_message_added")
  expect_same_fit(fit_with(model, treatment_free = ~ 0 + age), fit_with(model))
  expect_silent(fit_with(model, treatment_free = ~ poly(age, 2) + sex + marker + site, quiet = FALSE))
  gest <- expect_silent(fit_with(model, method = "ce_gest", treatment_free = ~age, quiet = FALSE))
  reference <- reference_fit(
    "ce_gest", "y", list(model$treatment), list(~age), list(model$blip), list(model$tailor), model$data
  )
  expect_within(coef(gest), reference$coefficients, 1e-8)
})

test_that("IPTW takes its own partial treatment model", {
  model <- c(clinic(), method = "iptw_dwols")
  d <- model$data
  p <- reference_logistic(model.matrix(~ age + marker + site, d), d$a, rep(1, 300))
  weight <- abs(d$a - mean(d$a)) * dbinom(d$a, 1, mean(d$a)) / dbinom(d$a, 1, p)
  expected <- tail(coef(lm(y ~ age + marker + (sex + site) * a, d, weights = weight)), 4)
  expect_within(coef(fit_with(model, partial_treatment = a ~ 1)), expected, 1e-8)
  expect_same_fit(fit_with(model, partial_treatment = ~ sex + site), fit_with(model))
  expect_report(fit_with(model, partial_treatment = ~marker, quiet = FALSE), "pats_warning_partial_treatment")
})

test_that("fitting draws no random number", {
  model <- two_stage()
  withr::local_seed(7)
  before <- .Random.seed
  for (method in all_methods) fit_with(model, method = method, density = "marginal")
  expect_identical(.Random.seed, before)
})

test_that("a wrong call is refused with its cause", {
  skip_on_cran()
  model <- clinic()
  expect_report(fit_with(model, weight = "age"), "pats_error_argument")
  expect_report(fit_with(model, method = "ce"), "pats_error_argument")
  expect_report(fit_with(model, maximize = NA), "pats_error_argument")
  expect_report(fit_with(model[-5]), "pats_error_argument")
  expect_report(do.call(ats_dwols, model), "pats_error_argument")
  expect_report(fit_with(model, data = as.matrix(model$data)), "pats_error_argument")
  expect_report(fit_with(model, blip = "sex"), "pats_error_argument")
  expect_report(fit_with(two_stage(), tailor = list(~X11)), "pats_error_stages")
  expect_report(fit_with(model, treatment = ~age), "pats_error_formula")
  expect_report(fit_with(model, blip = y ~ sex), "pats_error_formula")
  expect_report(fit_with(model, treatment_free = ~ offset(age)), "pats_error_formula")
  expect_report(do.call(pats, c(model, method = "ats_gest")), "pats_message_ignored")
})

test_that("by default, relabelling any treatment changes no recommendation", {
  skip_on_cran()
  withr::local_seed(8)
  for (stages in c(1, 2, 2, 3, 3)) {
    model <- random_design(stages)
    flipped <- sample(stages, 1)
    other <- model
    other$data[[paste0("a", flipped)]] <- 1 - model$data[[paste0("a", flipped)]]
    for (method in all_methods) {
      fits <- lapply(list(model, other), fit_with, method = method, variance = "sandwich")
      for (j in seq_len(stages)) {
        expect_equal(predict(fits[[1]], stage = j), abs((j == flipped) - predict(fits[[2]], stage = j)))
      }
    }
  }
})
