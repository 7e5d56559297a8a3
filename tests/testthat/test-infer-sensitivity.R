test_that("the average effect's bound agrees with DoubleML", {
  # From DoubleML 0.11.4 (DoubleMLIRM, on these fits' predictions): both bounds, `rv` and `rva`. It corrects
  # the mean squared weight, by nothing if the treatment model is saturated, and `rva` allows for the scale's variance.
  figures <- function(model) {
    fit <- fit_with(model, method = "aipw_dwols", tailor = ~1, variance = "sandwich")
    doubt <- pats_sensitivity(fit, strength = c(cd = 0.03, cy = 0.04), level = 0.9)
    unlist(doubt[c("bound.low", "bound.high", "robustness", "robustness.limit")])
  }
  saturated <- figures(list(
    outcome = "Y", treatment = A ~ X * Z, treatment_free = ~ X * Z, blip = ~ X * Z,
    data = withr::with_seed(1, draw_confounded(2000))
  ))
  expect_within(saturated[1:2], c(0.3244512699, 0.4820726518), 1e-8)
  expect_within(saturated[3:4], c(0.1645057, 0.1329112), 5e-5)
  expect_within(figures(clinic(2000)), c(0.0275423, 0.1791550, 0.0468161, 0.0078138), 1e-3)
})

test_that("arms, thresholds, eligibility and drop-out follow the formula", {
  skip_on_cran()
  fits <- list(
    fit_with(process_model("arms", 600), threshold = 0.1, maximize = FALSE), fit_with(process_model("dropout", 800)),
    fit_with(process_model("survival", 800), method = "aipw_dwols")
  )
  for (fit in fits) {
    for (j in 1:2) {
      doubt <- quietly(pats_sensitivity(fit, stage = j, benchmark = rule_variables(fit, j)))
      stage <- fit$stages[[j]]
      h <- model.matrix(formula(fit, j, "tailor"), doubt)
      design <- model.matrix(formula(fit, j, "tailor"), as.data.frame(stage_data(fit, j)))
      w <- proportions(at_stage(cohort_weights(fit, j), stage))
      a <- stage$levels[1 + stage_received(fit, j)]
      alpha <- design %*% solve(crossprod(design, w * design), t(h)) * at_stage(inverse_propensities(fit, j), stage) *
        (outer(a, doubt$treatment, `==`) - outer(a, doubt$reference, `==`))
      variance <- weighted.mean(stage_residuals(fit, j)^2, w * at_stage(ipc_weights(fit, j), stage), na.rm = TRUE)
      expect_within(doubt$scale, sqrt(variance * colSums(w * alpha^2)), 1e-8)
      with(doubt, expect_within(scale * robustness / sqrt(1 - robustness), abs(estimate - threshold), 1e-8))
    }
  }
})

test_that("a known confounder's shares and scale are recovered, and case weights count as copies", {
  skip_on_cran()
  d <- withr::with_seed(2, draw_confounded(40000, 1.5))
  truth <- confounded_truth(1, 1.5)
  doubt <- function(x, d, ...) {
    fit <- pats_ce_dwols(Y, update(x, A ~ .), x, x, ~X, d, ...)
    pats_sensitivity(fit, data.frame(X = 1), benchmark = tail(all.vars(x), 1))
  }
  expect_equal(doubt(~ X * Z, d)$scale, truth$scale, tolerance = 0.02)
  expect_within(unlist(doubt(~ X * Z + U, d)[c("cy.U", "cd.U")]), c(truth$cy, truth$cd), 0.015)
  d <- cbind(d[1:600, ], w = 1:3)
  same <- c("scale", "robustness", "cy.Z", "cd.Z")
  expect_equal(doubt(~ X + Z, d, weights = w)[same], doubt(~ X + Z, d[rep(1:600, d$w), ])[same], tolerance = 1e-6)
})

test_that("it prints and draws, with missing profiles too", {
  withr::local_pdf(NULL)
  fit <- pats_crossfit(y, a ~ age + marker, ~ age + marker, ~sex, clinic()$data, learner_glm(), seed = 1)
  doubt <- pats_sensitivity(fit, data.frame(sex = c(0, NA, 1)), benchmark = list("age", both = c("age", "marker")))
  expect_identical(is.na(doubt$robustness), c(FALSE, TRUE, FALSE))
  expect_output(print(doubt), "both [(]outcome")
  expect_output(print(doubt["scale"]), "scale")
  curve <- subset(sensitivity_figure(doubt[3, ])$data, as.integer(group) == 1)
  expect_within(largest_bias(doubt$scale[3], curve$y^2 / 100, curve$x^2 / 100), rep(doubt$estimate[3], 200), 1e-8)
  expect_invisible(plot(doubt))
  skip_if_not_installed("ggplot2")
  expect_s3_class(ggplot2::ggplotGrob(ggplot2::autoplot(doubt)), "gtable")
})

test_that("what has no bound is refused, and an unsafe one warns", {
  skip_on_cran()
  refused <- function(fit, words, ...) expect_error(pats_sensitivity(fit, ...), words, class = "pats_error_argument")
  refused(fit_with(process_model("dose", 300)), "dose")
  refused(fit_with(clinic(), method = "iptw_dwols"), "IPTW")
  refused(fit_with(clinic()), "`weight`", benchmark = "weight")
  refused(fit_with(clinic()), "strength", strength = c(0.1, 0.2))
  withr::local_seed(3)
  d <- data.frame(Z = rnorm(3000))
  d$A <- rbinom(3000, 1, plogis(d$Z))
  d$Y <- d$A * d$Z^2 + rnorm(3000, sd = 0.3)
  expect_warning(pats_sensitivity(pats_ce_dwols(Y, A ~ Z, ~Z, ~1, ~1, d)), "augmented estimate differs")
  d$A <- rbinom(3000, 1, plogis(5 * d$Z))
  expect_warning(pats_sensitivity(quietly(pats_aipw_dwols(Y, A ~ Z, ~Z, ~1, ~1, d))), "may be too high")
})

test_that("it gives the share of all the patients whose recommendation could change", {
  skip_on_cran()
  set.seed(1)
  d <- data.frame(x = runif(4000), z = rnorm(4000))
  d$A <- rbinom(4000, 1, plogis(0.3 * d$z))
  d$Y <- with(d, 0.3 * z + 2 * A * (0.1 - x) + rnorm(4000))
  fit <- pats_aipw_dwols(Y, A ~ x + z, ~ x + z, ~x, ~x, d)
  doubt <- pats_sensitivity(fit, benchmark = "z", strength = 0.1)
  each <- pats_sensitivity(fit, d, benchmark = "z", strength = 0.1)
  shares <- c(z = mean(each$bias.z >= abs(each$estimate)), strength = mean(each$bound.low * each$bound.high <= 0))
  expect_equal(attr(doubt, "changeable"), shares)
  expect_within(shares[["z"]], 0.16, 0.01)
  expect_output(print(doubt), paste0("as strong as z: ", round(100 * shares[["z"]], 1), "%"))
  expect_null(attr(pats_sensitivity(fit), "changeable"))

  d <- transform(d[1:900, ], A = factor(A + (seq_along(A) %% 3 == 0) * (2 - A)), w = 1 + 4 * (x < 0.3))
  fit <- pats_aipw_dwols(
    Y, A ~ z, ~ x + z, ~x, ~x, d, weights = w, eligible = ~ z < 1, threshold = 0.1, maximize = FALSE
  )
  d <- d[d$z < 1, ]
  each <- pats_sensitivity(fit, d, strength = 0.05)
  changed <- colSums(matrix(each$bound.low <= each$threshold & each$threshold <= each$bound.high, 2)) > 0
  expect_equal(attr(each, "changeable"), c(strength = weighted.mean(changed, d$w)))
})
