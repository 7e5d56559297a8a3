test_that("a threshold moves the rule and leaves the blip", {
  model <- replace(clinic(), "tailor", list(~age))
  for (maximize in c(TRUE, FALSE)) {
    plain <- fit_with(model, maximize = maximize)
    expect_identical(fit_with(model, maximize = maximize, threshold = 0)$stages, plain$stages)
    fit <- fit_with(model, maximize = maximize, threshold = 0.4)
    expect_identical(coef(fit), coef(plain))
    gain <- (2 * maximize - 1) * predict(fit, interval = "confidence")
    expect_equal(predict(fit), as.numeric(gain[, "fit"] > 0.4))
    expect_equal(summary(fit)$nonregularity, mean((gain[, "lwr"] - 0.4) * (gain[, "upr"] - 0.4) < 0))
    cut <- ((2 * maximize - 1) * 0.4 - coef(fit)[[1]]) / coef(fit)[[2]]
    expect_output(print(fit), paste("age", if (maximize) ">" else "<", signif(cut, 4)))
    expect_equal(fit_figure(fit, "blip", 1, NULL, 0.95)$x_lines$at, cut)
  }
  expect_snapshot(fit_with(model, tailor = ~ age + marker, threshold = 0.4), cran = TRUE)
})

test_that("earlier stages assume the later rule with its threshold", {
  skip_on_cran()
  model <- process_model("arms", 400)
  d <- model$data
  for (method in c("ce_dwols", "iptw_gest", "ats_dwols")) {
    fit <- fit_with(model, method = method, threshold = list(c(high = 0.1, low = 0.8), 1.2))
    full <- drop(model.matrix(~ X2 + Z2, d) %*% coef(fit, 2, "full"))
    d$pseudo <- d$Y + ((predict(fit, stage = 2, type = "blip") > 1.2) - d$A2) * full
    first <- fit_with(c(lapply(model[1:4], `[[`, 1), list(outcome = "pseudo", data = d)), method = method)
    expect_within(coef(fit, 1), coef(first), 1e-9)
    net <- cbind(0, sweep(predict(first, type = "blip"), 2, c(0.8, 0.1)))
    expect_identical(as.integer(predict(fit)), max.col(net))
    expect_fresh_replicates(model, method = method, threshold = 0.7)
  }
  expect_differentiated(fit_with(process_model("arms", 150), method = "aipw_dwols", threshold = c(0.3, 0.7)))
  expect_readable(fit)
})

test_that("selection is by the value net of the threshold", {
  withr::local_seed(1)
  # Everyone gains, but only where X1 = 0 by more than 0.7.
  fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(20000), threshold = 0.7)
  choice <- pats_select(fit, list(~X1, ~1), seed = 1)
  expect_identical(attr(choice, "selected"), "X1")
  expect_within(choice$estimate[1], pats_value(fit, seed = 1)$estimate[1] - 0.7 * mean(predict(fit)), 1e-3)
})

test_that("the picture follows the share treated and the value", {
  withr::local_pdf(NULL)
  fit <- fit_with(clinic())
  data <- fit_figure(fit, "threshold", 1, NULL, 0.95)$data
  moved <- fit_with(clinic(), threshold = data$x[15])
  expect_equal(data$y[c(15, 36)], c(100 * mean(predict(moved)), pats_value(moved, seed = 1)$estimate[1]))
  expect_silent(plot(fit, "threshold"))
})

test_that("a threshold that does not fit is refused", {
  skip_on_cran()
  arms <- process_model("arms", 200)
  expect_report(fit_with(arms, threshold = 1:3), "pats_error_argument")
  expect_report(fit_with(arms, threshold = list(c(lwo = 1, high = 2), 0)), "pats_error_argument")
  expect_report(fit_with(clinic(), threshold = NA), "pats_error_argument")
  expect_report(fit_with(process_model("dose", 100), threshold = 1), "pats_error_argument")
})

test_that("a long label is wrapped, and loses nothing", {
  label <- "Effect of a = 1 on systolic_blood_pressure_at_twelve_months_in_millimetres"
  lines <- strsplit(wrap_label(label, 30), "\n")[[1]]
  expect_lte(max(nchar(lines)), 30)
  expect_identical(gsub(" ", "", paste(lines, collapse = "")), gsub(" ", "", label))
})
