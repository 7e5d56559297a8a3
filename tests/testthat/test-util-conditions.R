# The first condition of that class has the `stage` as data, and names it. Returns the condition.
expect_stage <- function(code, class, stage) {
  condition <- rlang::catch_cnd(code, class)
  testthat::expect_s3_class(condition, class)
  testthat::expect_equal(condition$stage, stage)
  testthat::expect_match(conditionMessage(condition), paste("Stage", stage))
  invisible(condition)
}

# Two stages, of which the second has this `blip`.
second_blip <- function(blip) {
  d <- two_stage()$data
  d$copy <- d$X21
  d$rare <- seq_len(nrow(d)) %in% match(0:1, d$A2)
  list(
    outcome = "Y", treatment = list(A1 ~ X11, A2 ~ X21), treatment_free = list(~X11, ~X21), blip = list(~X11, blip),
    tailor = list(~X11, ~X21), data = d
  )
}

test_that("an error in reading carries its stage, if it has one", {
  expect_stage(fit_with(second_blip(~ X21 + absent)), "pats_error", 2)
  expect_null(expect_error(fit_with(clinic(), maximize = "yes"), class = "pats_error_argument")$stage)
})

test_that("an error of the core carries its stage", {
  expect_stage(fit_with(second_blip(~ X21 + copy)), "pats_error_inestimable", 2)
})

test_that("a learner's error carries its stage", {
  model <- second_blip(~X21)
  broken <- learner(function(x, y, family) if ("X21" %in% names(x)) stop("no") else mean(y), function(m, x) {
    rep(m, nrow(x))
  })
  expect_stage(
    quietly(pats_crossfit("Y", model$treatment, model$blip, model$tailor, model$data, broken, seed = 1)),
    "pats_error_learner", 2
  )
})

test_that("an error in a value's fold keeps its stage", {
  fit <- fit_with(second_blip(~ X21 + rare), variance = "sandwich")
  error <- expect_stage(quietly(pats_value(fit, seed = 1)), "pats_error_inestimable", 2)
  expect_match(conditionMessage(error), "^With one fold held out")
})

test_that("a warning carries its stage", {
  model <- second_blip(~ X21 + rare)
  model$tailor[[2]] <- ~rare
  expect_stage(suppressMessages(fit_with(model, variance = "sandwich", quiet = FALSE)), "pats_warning_thin", 2)
})

test_that("only an error at a late visit gets the advice about sparse visits", {
  model <- withr::with_seed(1, visits_model(shared = FALSE))
  untreated_at <- function(j) fit_with(with_columns(model, A = A * (visit != j)))
  late <- expect_stage(untreated_at(3), "pats_error_treatment", 3)
  expect_match(conditionMessage(late), "If too few patients have that visit")
  first <- expect_stage(untreated_at(1), "pats_error_treatment", 1)
  expect_no_match(conditionMessage(first), "If too few patients have that visit")
})
