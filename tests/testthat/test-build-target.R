model <- clinic(200)
older <- subset(clinic(1000)$data, marker > 0 & marker < 1.5 & abs(age - 60) < 15, -c(a, y))
densities <- c("empirical", "marginal", "kernel")

test_that("the study's own rows give the usual estimate", {
  skip_on_cran()
  for (own in list(model, process_model("dose", 300))) {
    expect_within(coef(fit_with(own, target = own$data)), coef(fit_with(own)), 1e-9)
  }
  arms <- c(lapply(process_model("arms", 300)[1:3], `[[`, 1), process_model("arms", 300)[5:6])
  curved <- replace(process_model("dose", 300), "treatment", list(dose(D, curvature = ~1) ~ X + Z))
  for (density in densities) {
    kernel <- density == "kernel"
    for (own in list(model, c(arms, tailor = if (kernel) ~Z1 else ~X1), curved)) {
      fits <- lapply(list(own$data, NULL), function(target) {
        fit_with(own, method = "integrate_gest", density = density, target = target)
      })
      expect_within(coef(fits[[1]]), coef(fits[[2]]), 1e-9)
      expect_within(predict(fits[[1]], type = "blip"), predict(fits[[2]], type = "blip"), 1e-9)
    }
  }
})

test_that("another target gives the average over its patients", {
  fit <- fit_with(model, target = older)
  blip <- drop(model.matrix(model$blip, older) %*% coef(fit, which = "full"))
  expect_within(coef(fit), coef(lm(blip ~ sex + site, older)), 1e-9)
  expect_output(print(fit), "Target: [0-9]+ patients, whose rows")
  effects <- pats_effects(fit_with(model, method = "integrate_dwols", target = older))
  expect_within(effects$estimate, tapply(blip, older[c("site", "sex")], mean), 1e-9)
  expect_identical(effects$n, as.vector(table(older$site, older$sex)))
})

test_that("the variances hold the target fixed", {
  expect_differentiated(fit_with(model, target = older))
  expect_fresh_replicates(model, target = older)
  for (density in densities[1:2]) {
    fit <- fit_with(model, method = "integrate_dwols", density = density, target = older, variance = "sandwich")
    groups <- older[if (density == "empirical") older$sex == 0 & older$site == "east" else TRUE, ]
    means <- colMeans(model.matrix(model$blip, transform(groups, sex = 0, site = site[1] |> replace(1, "east"))))
    covariance <- vcov(fit_with(model, method = "ats_dwols", variance = "sandwich"))
    expect_equal(pats_effects(fit)$std.error[1], sqrt(drop(means %*% covariance %*% means)))
  }
})

test_that("a target that does not fit is named", {
  skip_on_cran()
  expect_report(fit_with(model, target = older[names(older) != "marker"]), "pats_error_unknown_column")
  expect_report(fit_with(model, target = transform(older, site = "south")), "pats_error_unseen_level")
  expect_report(fit_with(model, target = transform(older, age = replace(age, 2, NA))), "pats_error_not_finite")
  expect_report(fit_with(model, target = subset(older, sex == 1)), "pats_error_inestimable")
  expect_report(fit_with(model, target = transform(older, age = age + 30), quiet = FALSE), "pats_warning_target")
  expect_report(fit_with(model, target = older, method = "iptw_dwols"), "pats_error_argument")
  expect_report(fit_with(two_stage(), target = two_stage()$data), "pats_error_argument")
  fit <- fit_with(model, target = older)
  expect_report(pats_value(fit), "pats_error_argument")
  expect_identical(nrow(quietly(pats_value(fit, newdata = clinic(500)$data))), 5L)
})
