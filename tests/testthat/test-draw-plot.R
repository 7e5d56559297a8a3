test_that("every picture draws, in base graphics and as a ggplot", {
  skip_on_cran()
  skip_if_not_installed("ggplot2")
  withr::local_pdf(NULL)
  margins <- par("mar", "mfrow")
  draws <- function(x, ...) {
    expect_identical(expect_invisible(plot(x, ...)), x)
    picture <- ggplot2::autoplot(x, ...)
    expect_true(all(nzchar(unlist(picture$labels[c("x", "title")]))))
    expect_silent(print(picture))
  }
  fit <- pats_adaptive_bootstrap(fit_with(two_stage()), 100, 100, seed = 1)
  for (type in c("blip", "overlap", "balance", "residuals", "bootstrap", "alpha")) draws(fit, type = type, stage = 2)
  draws(fit_with(clinic(), tailor = ~ age + marker + site), along = "marker")
  draws(fit_with(clinic(), tailor = ~1))
  draws(fit_with(clinic(), tailor = ~age, method = "integrate_gest", density = "kernel"))
  draws(pats_value(fit, seed = 1))
  draws(pats_select(fit, seed = 1))
  draws(pats_study(scenarios = 1:2, n = 200, replications = 5, seed = 1))
  expect_identical(par("mar", "mfrow"), margins)
})

test_that("the blip's picture holds its band and its decision boundary", {
  fit <- fit_with(clinic(), tailor = ~age)
  figure <- fit_figure(fit, "blip", 1, NULL, 0.9)
  expected <- predict(fit, data.frame(age = figure$data$x), interval = "confidence", level = 0.9)
  expect_within(as.matrix(figure$data[c("y", "low", "high")]), expected, 1e-12)
  expect_equal(figure$x_lines$at, -coef(fit)[[1]] / coef(fit)[[2]])
  expect_equal(sum(abs(fit_figure(fit, "overlap", 1, NULL, 0.9)$data$y)), 200)
})

test_that("a picture that needs a bootstrap says so", {
  fit <- fit_with(clinic())
  expect_report(plot(fit, "bootstrap"), "pats_error_no_bootstrap")
  expect_report(plot(fit, "alpha"), "pats_error_plot")
})

test_that("survival curves can share one panel, and long labels stay inside the picture", {
  value <- structure(
    data.frame(strategy = letters[1:4], time = rep(1:20, each = 4), estimate = 0.5, conf.low = 0, conf.high = 1),
    class = c("pats_value", "data.frame")
  )
  together <- value_figure(value, panels = FALSE)$data
  expect_identical(c(nlevels(together$panel), nlevels(together$group), nrow(together)), c(1L, 4L, 80L))
  expect_true(all(is.na(together$low)))
  expect_false(anyNA(value_figure(value[value$strategy != "d", ], panels = FALSE)$data$low))
  withr::local_pdf(NULL, width = 900 / 72, height = 550 / 72)
  long <- paste(1:8, strrep("second_line_treatment = watchful waiting if responded; ", 3))
  fitted <- with_fitted_categories(new_figure("point", 1:8, as_categories(long)))
  expect_identical(gsub("\\s", "", rev(names(fitted$y_ticks))), gsub("\\s", "", long))
  widest <- max(strwidth(names(fitted$y_ticks), "inches", cex = fitted$category_size))
  expect_lt(widest, fitted$left * par("cin")[2])
  expect_lt(widest, par("din")[1] / 2)
})
