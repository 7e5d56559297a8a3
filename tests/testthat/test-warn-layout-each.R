# The same rows as one wide stage, with the patient as cluster.
as_clustered <- function(model) {
  lagged <- function(formula) eval(str2lang(gsub("previous(A)", "before", deparse1(formula), fixed = TRUE)))
  model[c("treatment", "treatment_free")] <- lapply(model[c("treatment", "treatment_free")], lagged)
  replace(model, c("visits", "cluster"), list(NULL, ~id))
}

test_that("an outcome at each visit is one stage with the patient as cluster, for every estimator", {
  skip_on_cran()
  set.seed(1)
  model <- diary(40, 8)
  model$data <- transform(model$data, w = runif(320, 0.5, 2), high = s > 0)[sample(320), ]
  model[c("blip", "tailor", "weights")] <- list(~ high + x, ~high, ~w)
  for (method in names(method_labels)) {
    fit <- fit_with(model, method = method)
    expect_same_fit(fit, fit_with(as_clustered(model), method = method))
    expect_identical(nobs(fit), 40L)
  }
  weights <- model$data$w * abs(residuals(glm(A ~ s + x + before, quasibinomial, model$data, w), "response"))
  plain <- lm(y ~ s + before + A * (high + x), model$data, weights = weights)
  expect_within(coef(fit_with(model), which = "full"), coef(plain)[c("A", "A:highTRUE", "A:x")], 1e-7)
})

test_that("it works with trees, doses, learners, missing outcomes and every reader", {
  skip_on_cran()
  set.seed(2)
  model <- diary(60, 10)
  gaps <- replace(model, "data", list(transform(model$data, y = replace(y, runif(600) < plogis(x - 1.5), NA))))
  dosed <- replace(model, "data", list(transform(model$data, D = runif(600, 0, 4))))
  dosed$data$y <- with(dosed$data, y + D * (2 + 0.2 * s) - D^2 / 2)
  cases <- list(
    list(model, tailor = rule_tree(~ s + x, 1, holdout = model$data$id > 30), method = "aipw_dwols"),
    list(replace(dosed, "treatment", list(dose(D) ~ 1))), list(model, eligible = ~ x > -1, threshold = 0.1),
    list(gaps, censoring = dropout_weights(~ x + A)), list(gaps, censoring = dropout_augmented())
  )
  for (case in cases) {
    fit <- do.call(fit_with, case)
    wide <- do.call(fit_with, replace(case, 1, list(as_clustered(case[[1]]))))
    expect_same_fit(fit, wide)
    expect_output(print(summary(fit)), "Data: 60 patients\nVisits: 600")
    quietly({
      expect_equal(pats_value(fit, 3, seed = 1)$estimate, pats_value(wide, 3, seed = 1)$estimate)
      expect_equal(pats_bootstrap(fit, 10, seed = 1)$inference, pats_bootstrap(wide, 10, seed = 1)$inference)
      expect_equal(augment(fit, case[[1]]$data), augment(wide, case[[1]]$data))
    })
  }
  expect_output(print(fit), paste("Visits with no outcome:", sum(is.na(gaps$data$y))))

  learn <- function(...) quietly(pats_crossfit(y, A ~ x, ~ s + x, ~s, model$data, learner_glm(), seed = 1, ...))
  expect_same_fit(learn(visits = model$visits), learn(cluster = id))
})

test_that("a visit with a missing outcome is dropped alone, and an earlier outcome may be a covariate", {
  set.seed(3)
  model <- diary(30, 5)
  model$data$y[c(3, 40)] <- NA
  expect_warning(fit_with(model, quiet = FALSE), "Dropped 2 of 150 visits", class = "pats_warning_missing")
  fit <- fit_with(model, treatment_free = ~ s + x + previous(y))
  expect_identical(c(nobs(fit), nrow(model.frame(fit))), c(30L, 146L))
  expect_error(fit_with(model, treatment_free = ~y), class = "pats_error_leak")
  expect_error(fit_with(model, outcome = ~ survival::Surv(abs(s), A)), "survival time", class = "pats_error_argument")
  expect_message(by_visit(id, visit, FALSE, "each"), class = "pats_message_ignored")
})

test_that("it warns when a treatment also moves the next visit's outcome, not when it only brings another", {
  set.seed(4)
  model <- diary(300)
  model$data$y <- model$data$y + model$data$A
  expect_silent(fit_with(model, quiet = FALSE))
  expect_warning(fit_with(diary(300, delayed = -0.2), quiet = FALSE), class = "pats_warning_delayed_effect")
  # Here the harm passes through a covariate that the models adjust for.
  toxic <- replace(shared_processes()$toxicity()$arguments, "visits", model["visits"])
  expect_warning(fit_with(toxic, quiet = FALSE), "short-sighted", class = "pats_warning_delayed_effect")
})

test_that("a treatment that was decided once may have repeated outcomes, but no later covariates", {
  set.seed(5)
  d <- data.frame(id = 1:80, visit = rep(1:4, each = 80), A = 0:1, age = rnorm(80), now = rnorm(320))
  d$y <- d$A + d$age + rnorm(320)
  each <- by_visit(id, visit, total = "each")
  expect_silent(pats_ce_dwols(y, A ~ 1, ~ age + visit, ~visit, ~1, d, visits = each))
  expect_warning(pats_ce_dwols(y, A ~ 1, ~ age + now, ~1, ~1, d, visits = each), class = "pats_warning_carry_over")
})

test_that("a total of many visits points to an outcome at each, and one of a few does not", {
  set.seed(6)
  processes <- shared_processes()
  model <- processes$micro_randomised()$arguments
  for (total in c("sum", "mean")) {
    visits <- by_visit(id, visit, TRUE, total)
    expect_message(suppressWarnings(fit_with(model, visits = visits, quiet = FALSE)), class = "pats_message_each")
  }
  expect_lt(sqrt(vcov(fit_with(model, visits = by_visit(id, visit, total = "each")))[2, 2]), 0.05)
  expect_silent(fit_with(processes$keep_treating(300)$arguments, quiet = FALSE))
})
