for (format in 3:4) {
  test_that(paste("fits saved in format", format, "open whole"), {
    fits <- saved_fits(format)
    expect_named(fits, c("survival", "dropout", "tree", "crossfit", "shared", "visits", "dose", "target"))
    for (name in names(fits)) {
      saved <- fits[[name]]
      expect_identical(saved$fit$format_version, format)
      # Format 3 gave a shared rule the wrong values, and too narrow intervals to some of the visits'; see NEWS.md.
      for (reader in setdiff(names(saved$results), if (format == 3 && name %in% c("shared", "visits")) "value")) {
        then <- saved$results[[reader]]
        now <- quietly(saved_readers[[reader]](saved$fit, saved$newdata))
        expect_equal(if (is.list(then)) now[names(then)] else now, then, tolerance = 1e-6, label = paste(name, reader))
      }
      expect_output(print(summary(saved$fit)), "Rule: ")
    }
  })
}

test_that("a saved fit's values that rest on few patients have wider intervals, and are otherwise as stored", {
  saved <- saved_fits(3)$visits
  then <- saved$results$value
  expect_equal(c(pats_value(saved$fit, seed = 1, adjust = FALSE))[names(then)], then, tolerance = 1e-6)
  now <- pats_value(saved$fit, seed = 1)
  expect_equal(now$std.error, then$std.error, tolerance = 1e-6)
  expect_identical(now$conf.low < then$conf.low - 1e-6, c(TRUE, TRUE, TRUE, FALSE, FALSE))
})

test_that("the current format has a fixture", {
  expect_identical(saved_fits(format_version)[[1]]$fit$format_version, format_version)
})

test_that("fits of formats 1 and 2 work with the methods that came later", {
  for (saved in c(saved_fits(1), saved_fits(2))) {
    fit <- saved$fit
    design <- model.matrix(fit)
    expect_identical(dimnames(design), list(rownames(model.frame(fit)), names(saved$results$coef)))
    expect_setequal(attr(design, "assign"), seq_along(labels(terms(fit))))

    first <- coef(fit, 1)
    wald <- quietly(anova(fit, stage = 1, type = "wald"))
    expect_equal(wald$statistic[1], drop(first %*% solve(vcov(fit, 1), first)))
  }
})

test_that("fits of formats 1 and 2 have the sensitivity of a fresh fit", {
  for (saved in c(saved_fits(1)[c(1, 6, 8)], saved_fits(2)[c("arms", "survival", "dropout")])) {
    fresh <- quietly(update(saved$fit))
    expect_identical(fresh$format_version, format_version)
    columns <- c("estimate", "scale", "robustness")
    expect_equal(c(quietly(pats_sensitivity(saved$fit)))[columns], c(quietly(pats_sensitivity(fresh)))[columns])
  }
})

test_that("emmeans reads fits of formats 1 and 2", {
  skip_if_not_installed("emmeans")
  for (saved in c(saved_fits(1), saved_fits(2))) {
    stage <- length(saved$fit$stages)
    averaged <- !is.null(saved$fit$stages[[stage]]$rule$groups)
    expect_grid_effects(if (averaged) quietly(pats_bootstrap(saved$fit, 20, seed = 1)) else saved$fit, stage)
  }
})

test_that("a saved fit whose censoring between visits was modelled wrongly says so, and refits", {
  saved <- saved_fits("3-censoring")
  d <- saved$data
  for (fit in saved$fits) {
    expect_warning(estimate <- coef(fit), class = "pats_warning_version")
    expect_identical(estimate, fit$coefficients)
    expect_no_warning(corrected <- coef(quietly(update(fit, data = d))))
    expect_gt(abs(corrected - estimate), 1e-3)
  }
  for (sound in saved_fits(3)) {
    expect_no_warning(coef(sound$fit))
  }
})
