test_that("a compact fit expands to the very fit that it was", {
  skip_on_cran()
  fits <- lapply(saved_fits(4), function(case) check_fit(case$fit))
  expect_gt(length(fits), 5)
  for (fit in fits) {
    compact <- compact_fit(fit)
    expect_identical(check_fit(unserialize(serialize(compact, NULL)))$input, fit$input)
    expect_identical(check_fit(compact), fit)
    expect_lt(length(serialize(compact, NULL)), length(serialize(fit, NULL)))
  }
})

test_that("columns that differ in one row are both kept", {
  model <- with_columns(clinic(), twin = replace(age, 2, 1))
  fit <- fit_with(model, treatment = a ~ twin)
  expect_identical(model_columns(check_fit(compact_fit(fit)), 1, "treatment")$twin, model$data$twin)
})

test_that("a large fit is saved at under three times the size of its data, and answers as the whole fit does", {
  skip_on_cran()
  model <- two_stage(least_compact_rows)
  model$data[] <- lapply(model$data, as.double)
  fit <- fit_with(model)
  boot <- pats_bootstrap(fit, 5, seed = 1)
  for (saved in list(fit, boot)) {
    expect_lt(length(serialize(saved, NULL)), 3 * length(serialize(model$data, NULL)))
  }
  expect_identical(read_everything(fit, model$data[1:5, ]), read_everything(check_fit(fit), model$data[1:5, ]))
  for (read in list(tidy, glance, augment, model.frame, model.matrix, fitted, weights, nobs, summary)) {
    expect_identical(quietly(read(fit)), quietly(read(check_fit(fit))))
  }
  expect_identical(coef(update(fit)), coef(fit))
  expect_identical(
    quietly(pats_value(fit, newdata = model$data, seed = 1)),
    quietly(pats_value(check_fit(fit), newdata = model$data, seed = 1))
  )
  large <- quietly(PATS("Y", ~X1, ~ X1 + X2, A ~ X1, A ~ X1 + X2, ~ X1 + X2, pats_simulate(least_compact_rows)))
  expect_true(all(is.finite(large$opt.Y)))
})

test_that("a compact fit of format 4 answers as it did when it was saved", {
  saved <- saved_fits("4-compact")
  expect_gt(length(saved$fit$repeats), 3)
  for (name in names(saved$answers)) {
    expect_equal(quietly(saved_readers[[name]](saved$fit, saved$newdata)), saved$answers[[name]], tolerance = 1e-8)
  }
})
