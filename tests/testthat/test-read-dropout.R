leaving <- process_model("dropout", 500)

# Those with a low Z1 who stay have no second decision.
partly <- with_columns(leaving, second = ifelse(is.na(A2), NA, Z1 > -0.5), A2 = ifelse(Z1 > -0.5, A2, NA))
partly$eligible <- list(NULL, "second")

test_that("drop-out weights give the reference values", {
  expect_reference_values("dropout")
})

test_that("those with no decision have not left, and are modelled apart", {
  d <- partly$data
  inverse <- function(formula, among) replace(rep(1, 500), among, 1 / fitted(glm(formula, binomial, d[among, ])))
  second <- (!is.na(d$Y)) * inverse(!is.na(Y) ~ Z2 + A2, which(d$second)) * inverse(!is.na(Y) ~ Z1, which(!d$second))
  fit <- expect_silent(fit_with(partly, quiet = FALSE))
  expect_within(fit$censoring$weight, cbind(second * inverse(!is.na(second) ~ Z1, 1:500), second), 1e-6)
  expect_identical(nobs(fit), 500L)
  expect_identical(model.frame(fit)$Y, d$Y)
  expect_identical(is.na(residuals(fit, 2)), is.na(d$Y) | is.na(d$A2))
})

test_that("the sandwich is the numerical derivative, and a replicate a fresh fit", {
  skip_on_cran()
  for (method in all_methods) {
    expect_differentiated(fit_with(partly, method = method, subset = 1:220, variance = "sandwich"))
    expect_fresh_replicates(partly, method = method)
  }
})

test_that("everything that reads a fit works, with arms too", {
  skip_on_cran()
  expect_readable(fit_with(leaving))
  arms <- with_columns(process_model("arms", 300), Y = replace(Y, seq_along(Y) %% 5 == 0, NA))
  expect_differentiated(fit_with(arms, censoring = dropout_weights(list(~1, ~ A1 + Z2))))
  complete <- process_model("arms", 300)
  expect_same_fit(fit_with(complete, censoring = dropout_weights(list(~1, ~1))), fit_with(complete))
})

test_that("a patient who returns counts as gone", {
  gone <- which(is.na(leaving$data$A2))[1:2]
  returned <- with_columns(leaving, Y = replace(Y, gone, 100))
  expect_report(fit_with(returned, quiet = FALSE), "pats_message_returned")
  expect_same_fit(fit_with(returned), fit_with(leaving))
})

test_that("dropping them points here, and what cannot be weighted is named", {
  expect_report(fit_with(leaving, censoring = NULL, quiet = FALSE), "pats_warning_missing")
  expect_report(fit_with(leaving, censoring = dropout_weights(~Z1)), "pats_error_stages")
  expect_report(fit_with(leaving, eligible = list(NULL, ~ !is.na(A2))), "pats_error_censoring")
  never <- with_columns(leaving, Y = ifelse(Z2 > 1.2, NA, Y))
  censoring <- dropout_weights(list(~Z1, ~ I(Z2 > 1.2)))
  expect_report(fit_with(never, censoring = censoring, quiet = FALSE), "pats_warning_censoring_weights")
})

test_that("a later blip stands for those who left before it too", {
  skip_on_cran()
  severe <- withr::with_seed(1, shared_processes()$severe_leave(40000))
  fit <- function(method, ...) {
    fit_with(severe$arguments, method = method, censoring = dropout_weights(severe$censoring, ...))
  }
  for (method in c("ce_dwols", "integrate_gest", "iptw_dwols", "iptw_gest", "aipw_gest")) {
    expect_within(coef(fit(method)), severe$truth, 0.06, label = method)
  }
  expect_lt(coef(fit("ce_dwols", corrected = FALSE))[["A2"]], 0)
})

test_that("each visit has its own model, and their chances multiply", {
  skip_on_cran()
  expect_reference_values("interim")
  study <- withr::with_seed(1, shared_processes()$interim_visit(300))
  d <- study$arguments$data
  second <- glm(!is.na(Y) ~ A * v2, binomial, d, na.action = na.exclude)
  chance <- fitted(glm(!is.na(v2) ~ A * v1, binomial, d)) * fitted(second)
  fit <- expect_silent(fit_with(study$arguments, censoring = dropout_weights(study$censoring), quiet = FALSE))
  expect_within(fit$censoring$weight, ifelse(is.na(d$Y), 0, 1 / chance), 1e-6)
  expect_differentiated(fit)
  expect_error(pats_value(fit, rules = list(later = ~ is.na(v2))), class = "pats_error_leak")
  # A visit within the second of two stages.
  visited <- with_columns(leaving, interim = ifelse(is.na(Y) & Z2 > 0, NA, Z2 + sin(seq_along(Y))))
  censoring <- dropout_augmented(list(~Z1, list(~A2, ~interim)))
  expect_identical(nobs(fit_with(visited, censoring = censoring)), 500L)
  expect_fresh_replicates(visited, censoring = censoring)
})

test_that("an interim measurement never deletes the leavers, and the advice runs", {
  skip_on_cran()
  study <- withr::with_seed(1, shared_processes()$interim_visit(300))
  attempt <- function(censoring) fit_with(study$arguments, censoring = censoring)
  expect_report(attempt(dropout_weights(~ A * (v1 + v2))), "pats_error_interim")
  advice <- tryCatch(attempt(dropout_augmented(~ A * (v1 + v2))), error = function(e) e$remedy[1])
  expect_identical(nobs(attempt(eval(str2lang(sub(".*`(.*)`.*", "\\1", advice))))), 300L)
  # A baseline that is missing by chance is dropped as any covariate is.
  by_chance <- with_columns(study$arguments, v1 = replace(v1, 1:30, NA))
  expect_identical(nobs(fit_with(by_chance, censoring = dropout_weights(~v1))), 270L)
})
