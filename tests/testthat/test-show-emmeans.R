skip_if_not_installed("emmeans")

test_that("emmeans gives effects and their contrasts", {
  model <- clinic()
  fit <- fit_with(model)
  b <- unname(coef(fit))
  means <- emmeans::emmeans(fit, ~sex)
  expect_equal(summary(means)$emmean, b[1] + c(0, b[2]) + sum(b[3:4]) / 3)
  expect_output(print(means), "Effects of a = 1 against a = 0, on y")
  difference <- summary(pairs(means, reverse = TRUE))
  expect_equal(with(difference, c(estimate, SE, p.value)), unlist(tidy(fit)[2, c(2, 3, 5)], use.names = FALSE))

  w <- rep(1:3, 100)
  weighted <- fit_with(model, weights = w)
  overall <- summary(emmeans::emmeans(weighted, ~1, weights = "proportional"))$emmean
  expect_equal(overall, weighted.mean(predict(weighted, type = "blip"), w))
  expect_error(emmeans::emmeans(fit, ~sex, vcov. = diag(4)), "`vcov.`", class = "pats_error_argument")
})

test_that("bases, contrasts, each variance, cross-fitting and targets carry over", {
  model <- clinic()
  contrasts(model$data$site) <- contr.sum(3)
  model$tailor <- ~ poly(age, 2) + site + factor(sex)
  expect_grid_effects(fit_with(model, variance = "jackknife"), at = list(age = c(50, 70), site = "west"))
  fit <- fit_with(clinic(), tailor = ~age, variance = "sandwich")
  expect_grid_effects(fit)
  expect_equal(summary(emmeans::emtrends(fit, ~1, "age"))$SE, sqrt(vcov(fit)[2, 2]))
  expect_grid_effects(quietly(pats_bootstrap(fit, 30, seed = 1)))
  expect_grid_effects(quietly(pats_crossfit(y, a ~ age, ~ age + marker, ~sex, model$data, learner_glm(), seed = 1)))
  target <- model$data[model$data$age > 60, ]
  fit <- fit_with(clinic(), tailor = ~age, target = target_sample(target))
  expect_grid_effects(fit)
  expect_equal(emmeans::ref_grid(fit)@grid$age, mean(target$age))
})

test_that("stages, arms, earlier treatments, doses and visits have their effects", {
  skip_on_cran()
  fit <- fit_with(process_model("arms", 400), blip = list(~ X1 + Z1, ~ X2 + A1), tailor = list(~X1, ~A1))
  expect_grid_effects(fit)
  expect_grid_effects(fit, 2)
  between <- summary(pairs(emmeans::emmeans(fit, ~ A1 | X1)))
  expect_equal(between$SE, pats_effects(fit, stage = 1, contrast = c("low", "high"))$std.error)
  expect_output(print(emmeans::emmeans(fit, ~A1, stage = 2)), "Stage 2, effects of A2 = 1")
  expect_error(emmeans::emmeans(fit, ~X1, stage = 3), "`stage` must be")
  expect_grid_effects(fit_with(two_stage(), blip = list(~X11, ~ X21 + A1), tailor = list(~X11, ~A1)), 2)

  model <- process_model("dose", 400)
  expect_grid_effects(fit_with(model), at = list(D = c(2, 6)))
  model$data$D <- exp(model$data$D / 4)
  expect_grid_effects(fit_with(model, treatment = dose(D, curvature = ~1, scale = "log") ~ X + Z))

  withr::local_seed(1)
  for (shared in c(TRUE, FALSE)) {
    model <- visits_model(200, 3, shared)
    fit <- fit_with(model, blip = ~ symptom + previous(A), tailor = ~ symptom + previous(A), variance = "sandwich")
    expect_grid_effects(fit, length(fit$stages))
  }
})

test_that("a tree's variable is its leaf, and it needs a holdout", {
  withr::local_seed(1)
  fit <- fit_with(clinic(), tailor = rule_tree(~ sex + age, depth = 1, holdout = 0.5))
  expect_identical(nrow(summary(emmeans::emmeans(fit, ~leaf))), 2L)
  expect_grid_effects(fit)
  fit <- fit_with(clinic(), tailor = rule_tree(~ sex + age, depth = 1))
  expect_error(emmeans::emmeans(fit, ~leaf), "`holdout`", class = "pats_error_no_variance")
})

test_that("an integrate rule gives the averages that it follows", {
  skip_on_cran()
  model <- c(clinic(), method = "integrate_dwols")
  model$blip <- ~ sex * site + marker
  for (variance in c("sandwich", "jackknife")) {
    expect_grid_effects(fit_with(model, density = "marginal", variance = variance), at = list(sex = 1))
  }
  fit <- fit_with(model, density = "empirical", variance = "jackknife")
  expect_grid_effects(fit, at = list(sex = 1))
  by_sex <- function(...) summary(suppressMessages(emmeans::emmeans(fit, ~sex, ...)))$emmean
  expect_equal(by_sex(nuisance = "site"), by_sex())
  arms <- fit_with(
    model, treatment = site ~ age, treatment_free = ~ sex + marker, blip = ~ sex + marker, tailor = ~sex,
    density = "empirical", variance = "jackknife"
  )
  by_arm <- function(...) summary(emmeans::emmeans(arms, ~site, ...))
  expect_equal(by_arm(nuisance = "sex")$emmean, with(pats_effects(arms), unname(c(tapply(estimate, treatment, mean)))))
  expect_equal(by_arm(nuisance = "sex")$SE, by_arm()$SE)
  for (density in c("empirical", "kernel")) {
    fit <- fit_with(model, density = density, variance = "sandwich")
    expect_error(emmeans::emmeans(fit, ~sex), "pats_bootstrap", class = "pats_error")
    expect_grid_effects(quietly(pats_bootstrap(fit, 20, seed = 1)), at = list(sex = 1))
  }
})

test_that("only a logarithm's effects are transformed back, to ratios", {
  response <- function(fit) summary(emmeans::emmeans(fit, ~sex, type = "response"))[[2]]
  fit <- fit_with(clinic(), outcome = ~ log(time), tailor = ~sex)
  expect_equal(response(fit), exp(pats_effects(fit)$estimate))
  fit <- fit_with(clinic(), outcome = ~ sqrt(time), tailor = ~sex)
  expect_equal(response(fit), pats_effects(fit)$estimate)
})
