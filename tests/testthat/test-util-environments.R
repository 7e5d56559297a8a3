test_that("a fit does not drag its caller's workspace along", {
  model <- clinic()
  size <- function(fit) length(serialize(fit, NULL))
  make <- function(ballast, by_do_call) {
    force(ballast)
    cutoff <- 60
    older <- function(x) x > cutoff
    d <- model$data
    arguments <- list(~y, a ~ age, ~ age + sex, ~ older(age) + sex, ~ older(age), d, weights = ~ 1 + sex)
    quietly(
      if (by_do_call) {
        do.call(pats_ce_dwols, arguments)
      } else {
        pats_ce_dwols(y, a ~ age, ~ age + sex, ~ older(age) + sex, ~ older(age), d)
      }
    )
  }
  for (by_do_call in c(FALSE, TRUE)) {
    expect_lt(size(make(runif(1e6), by_do_call)), size(make(0, by_do_call)) + 1e4)
  }
  expect_lt(size(make(0, FALSE)), 1e5)
})

test_that("a saved fit keeps the constants and functions of its formulas", {
  model <- clinic()
  cutoff <- 60
  halve <- function(x, times) if (times == 0) x else halve(x / 2, times - 1)
  fit <- pats_bootstrap(fit_with(model, tailor = ~ I(age > cutoff) + halve(marker, 2)), 20, seed = 1)
  file <- withr::local_tempfile()
  saveRDS(fit, file)
  cutoff <- 0
  rm(halve)
  for (copy in list(fit, readRDS(file))) {
    expect_equal(predict(copy, model$data, type = "blip"), predict(fit, type = "blip"))
    expect_identical(pats_bootstrap(copy, 20, seed = 1)$inference, fit$inference)
  }
})

test_that("fits saved in format 1 open whole", {
  # Each holds a fit, new data, and what its methods gave when it was saved.
  for (saved in readRDS(test_path("fixtures", "fits-format-1.rds"))) {
    expect_identical(saved$fit$format_version, 1L)
    expect_equal(read_everything(saved$fit, saved$newdata), saved$results, tolerance = 1e-6)
    expect_output(print(summary(saved$fit)), "Stage 1")
  }
})

test_that("fits saved in format 2 open whole", {
  fits <- readRDS(test_path("fixtures", "fits-format-2.rds"))
  for (saved in fits[c("arms", "dose", "survival", "dropout")]) {
    expect_equal(read_everything(saved$fit, saved$newdata), saved$results, tolerance = 1e-6)
  }
  # These two refuse a value.
  for (saved in fits[c("target", "crossfit")]) {
    blip <- predict(saved$fit, saved$newdata, interval = "confidence")
    expect_equal(list(coef = coef(saved$fit), confint = confint(saved$fit), blip = blip), saved$results)
  }
  for (saved in fits) {
    expect_identical(saved$fit$format_version, 2L)
    expect_output(print(summary(saved$fit)), "Stage 1")
  }
})

test_that("update() keeps a format 1 fit's defaults", {
  for (saved in readRDS(test_path("fixtures", "fits-format-1.rds"))) {
    call <- update(saved$fit, evaluate = FALSE)
    expect_identical(call$pseudo_outcome, saved$fit$input$pseudo_outcome)
    expect_identical(call$variance, "sandwich")
  }
})

test_that("a fit from a later format is refused", {
  fit <- fit_with(clinic())
  fit$format_version <- format_version + 1L
  expect_report(summary(fit), "pats_error_version")
})
