test_that("the reference values are matched", {
  expect_reference_values("visits")
})

test_that("a shared fit is the one that plain R finds, in any order of the rows", {
  skip_on_cran()
  for (seed in 1:4) {
    set.seed(seed)
    model <- visits_model(120, 6)
    shuffled <- model$data[sample(nrow(model$data)), ]
    for (solver in c("dwols", "gest")) {
      partial <- fit_with(model, method = paste0("ce_", solver), data = shuffled)
      expect_within(coef(partial), plain_shared(model$data, model, solver), 1e-8)
      full <- fit_with(model, method = paste0("ats_", solver))
      expect_within(coef(full), plain_shared(model$data, model[names(model) != "tailor"], solver), 1e-8)
    }
  }
})

test_that("with later decisions held at the reference, G-estimation is that of a structural nested model", {
  skip_on_cran()
  set.seed(1)
  model <- visits_model(200, 6)
  d <- model$data
  p <- fitted(glm(model$treatment, binomial, d, epsilon = 1e-13))
  blip <- model.matrix(model$blip, d)
  # The outcome, less the effects of this treatment and every later one, must not predict this treatment.
  equations <- function(psi) {
    untreated <- d$Y - ave(d$A * drop(blip %*% psi), d$id, FUN = function(x) rev(cumsum(rev(x))))
    colSums(blip * (d$A - p) * residuals(lm(untreated ~ symptom + lab + before, d)))
  }
  fit <- fit_with(model, method = "ats_gest", threshold = 1e6)
  expect_within(equations(coef(fit)), numeric(3), 1e-6)
  expect_gt(max(abs(equations(coef(fit) + 0.01))), 0.1)
})

test_that("drop-out and censoring weights are products along the visits", {
  skip_on_cran()
  set.seed(2)
  model <- visits_model(400, 6)
  d <- leaving_visits(model$data)
  left <- is.na(d$Y) & !duplicated(d$id, fromLast = TRUE)
  inverse <- 1 / fitted(glm(!left ~ lab + A, binomial, d, epsilon = 1e-13))
  by_hand <- function(d, model, inverse) {
    earlier <- ave(inverse, d$id, FUN = cumprod) / inverse
    plain_shared(d, model, "dwols", ave(inverse, d$id, FUN = prod) / earlier * !is.na(d$Y), earlier)
  }
  fit <- fit_with(model, data = d, censoring = dropout_weights(~ lab + A))
  expect_within(coef(fit), by_hand(d, model, inverse), 1e-7)

  skip_if_not_installed("survival")
  d <- dying_visits(600)
  lost <- d$event == 0 & d$stop < d$start + 1
  cox <- survival::coxph(
    survival::Surv(start, stop, lost) ~ lab + A, d, ties = "breslow", eps = 1e-11, timefix = FALSE
  )
  d$Y <- ifelse(ave(lost, d$id, FUN = any), NA, ave(d$stop, d$id, FUN = max))
  x <- ~ symptom + lab + visit
  model <- list(treatment = A ~ lab, treatment_free = x, blip = x, tailor = ~symptom, data = d)
  fit <- fit_with(
    model,
    outcome = ~ Surv(start, stop, event), visits = by_visit(id, visit, TRUE),
    censoring = censoring_weights(~ lab + A, horizon = 4)
  )
  expect_within(coef(fit), by_hand(d, model, exp(predict(cox, type = "expected"))), 1e-6)
  expect_equal(nobs(fit), 600)
})

test_that("the sandwich is the sum of each patient's squared derivative", {
  skip_on_cran()
  set.seed(3)
  model <- visits_model(60, 4)
  d <- leaving_visits(model$data, 2)
  d$arm <- factor(ifelse(d$A == 0, "none", sample(c("low", "high"), nrow(d), TRUE)), c("none", "low", "high"))
  cases <- list(
    list(), list(method = "ats_gest"), list(treatment = arm ~ lab, blip = ~lab, tailor = ~1),
    list(data = d, censoring = dropout_weights(~ lab + A), eligible = ~ symptom > -1)
  )
  for (case in cases) {
    case$data <- case$data %||% d[!is.na(d$Y), ]
    # No later visit is then treated, so no decision can move.
    refit <- function(...) do.call(fit_with, c(list(model, variance = "sandwich", threshold = 100, ...), case))
    fit <- refit()
    slopes <- sapply(unique(case$data$id), function(id) {
      (coef(refit(weights = 1 + 1e-6 * (case$data$id == id))) - coef(fit)) / 1e-6
    })
    expect_equal(unname(vcov(fit)), unname(tcrossprod(slopes)), tolerance = 1e-4)
  }
})

test_that("the sandwich allows for the rule's effect on its own estimates", {
  skip_on_cran()
  set.seed(11)
  fit <- fit_with(visits_model(6000, 6))
  # Treating raises the next visit's blip by 0.25, and seven visits in nine have a next.
  expect_equal(fit$layout$feedback$slopes[1, 1], 7 / 9 * 0.25 * dnorm(0.34) / 0.5, tolerance = 0.3)
  replicates <- pats_bootstrap(fit, 1500, seed = 1)$inference$replicates
  expect_equal(sqrt(vcov(fit)[1, 1]), sd(replicates[, 1]), tolerance = 0.07)
  small <- fit_with(visits_model(500, 6), tailor = ~ I(symptom + 5))
  expect_equal(vcov(small, type = "jackknife"), vcov(small), tolerance = 0.05)
  fit$layout$feedback$slopes[1, 1] <- 0.7
  expect_warning(report_feedback(fit), class = "pats_warning_feedback")
})

test_that("a replicate is the fit of its own patients, on any threads", {
  skip_on_cran()
  set.seed(4)
  model <- visits_model(100, 4)
  d <- leaving_visits(model$data)
  fit <- fit_with(model, data = d, censoring = dropout_weights(~lab), variance = "sandwich")
  boot <- pats_bootstrap(fit, 12, seed = 1, threads = 1)
  for (index in c(1, 12)) {
    counts <- core_resample_counts(core_run(1, 100, index, from = index - 1), 100)
    again <- fit_with(model, data = d, censoring = dropout_weights(~lab), weights = counts[d$id])
    expect_within(boot$inference$replicates[index, ], coef(again), 1e-7)
  }
  expect_identical(pats_bootstrap(fit, 12, seed = 1, threads = 2)$inference, boot$inference)
  adaptive <- quietly(pats_adaptive_bootstrap(fit, 20, 20, seed = 1))
  expect_gt(adaptive$inference$nonregularity, 0)
  expect_lt(adaptive$inference$m, 100)
  expect_output(print(boot), "100\\s+patients[.]")
})

test_that("a value is per patient, and recovers the truth", {
  skip_on_cran()
  set.seed(5)
  model <- visits_model(4000, 4)
  fit <- fit_with(model)
  value <- pats_value(fit, seed = 1, rules = list(stay = ~ previous(A), same = ~before))
  first <- model$data[model$data$visit == 1, ]
  expect_equal(value$estimate[5], mean(first$Y))
  expect_equal(value$std.error[5], sd(first$Y) / sqrt(4000), tolerance = 0.01)
  expect_equal(value$estimate[6], value$estimate[7])
  # Untreated, each of three visits on average gains -0.125.
  expect_lt(abs(value$estimate[4] + 0.375), 3 * value$std.error[4])
  expect_true(all(abs(coef(fit) - c(0.18, 0.5)) < 3 * sqrt(diag(vcov(fit)))))
  expect_equal(attr(pats_select(fit, seed = 1), "selected"), c("symptom", "lab"))
  cohort <- pats_value(fit, newdata = visits_model(4000, 4)$data, seed = 1)
  expect_lt(abs(cohort$estimate[1] - value$estimate[1]), 3 * sqrt(2) * value$std.error[1])
})

test_that("a noisy rule's value is widened by the larger measure of its noise, and its differences by both", {
  skip_on_cran()
  set.seed(8)
  model <- visits_model(150, 6)
  fit <- quietly(fit_with(model))
  value <- quietly(pats_value(fit, seed = 1))
  plain <- quietly(pats_value(fit, seed = 1, widen = FALSE))
  # In plain R: the rule's plug-in value, and what it loses if each fold's rule is three times as far from it.
  d <- model$data
  fold <- draw_folds(fit, NULL, 1)
  blip <- predict(fit, type = "blip")
  lost <- vapply(unique(fold), function(k) {
    moved <- drop(cbind(1, d$symptom) %*% plain_shared(d[fold != k, ], model))
    sum(abs(blip)[(blip + 3 * (moved - blip) > 0) != (blip > 0)]) / 150
  }, numeric(1))
  gap <- policy_scores(fit, fold, list("estimated"))$unstable_value - value$estimate[1]
  expect_gt(min(abs(gap), mean(lost)), 0.01)
  expect_equal(value$std.error[1]^2, plain$std.error[1]^2 + max(gap^2, mean(lost)^2))
  expect_equal(value$difference.std.error[3:5]^2, plain$difference.std.error[3:5]^2 + gap^2 + mean(lost)^2)
  covariance <- unname(vcov(value))
  expect_equal(diag(covariance), value$std.error^2)
  expect_equal(covariance[1, 1] + diag(covariance) - 2 * covariance[1, ], value$difference.std.error^2)
  expect_gt(min(eigen(covariance)$values), 0)
})

test_that("the drift test finds a drift, and its remedy leaves none", {
  skip_on_cran()
  set.seed(6)
  model <- visits_model(1500, 6)
  expect_gt(pats_check_blip(fit_with(model))$p.value, 0.01)
  d <- transform(model$data, Y = Y + ave(0.15 * visit * A, id, FUN = sum))
  fit <- fit_with(model, data = d)
  check <- pats_check_blip(fit)
  drift <- attr(check, "estimates")
  expect_equal(drift$term, c("A:visit", "A:symptom:visit", "A:lab:visit"))
  expect_true(all(abs(drift$estimate - c(0.15, 0, 0)) < 3 * drift$std.error))
  expect_output(print(check), "blip = ~\\s+.\\s+\\*\\s+visit")
  expect_gt(pats_check_blip(quietly(update(fit, blip = ~ . * visit)))$p.value, 0.01)
  expect_output(print(pats_check_blip(quietly(update(fit, blip = ~ . * factor(visit))))), "no drift to test")
})

test_that("with few patients the drift test is Hotelling's, or is refused", {
  skip_on_cran()
  set.seed(6)
  model <- visits_model(15, 30)
  check <- pats_check_blip(fit_with(model))
  expect_equal(check$p.value, pf(check$statistic * (15 - 3) / (3 * 14), 3, 15 - 3, lower.tail = FALSE))
  few <- fit_with(model, subset = ~ id <= 4)
  expect_error(pats_check_blip(few), "4 patients are too few", class = "pats_error_inestimable")
})

test_that("a shared fit prints, plots and keeps clusters whole", {
  skip_on_cran()
  set.seed(7)
  model <- visits_model(200, 4)
  fit <- fit_with(model, cluster = ~ id %% 40, threshold = 0.1, variance = "sandwich")
  expect_snapshot(fit)
  expect_equal(c(nobs(fit), df.residual(fit)), c(200, 39))
  withr::local_pdf(NULL)
  for (type in c("blip", "overlap", "residuals", "threshold")) {
    expect_no_error(quietly(plot(fit, type = type)))
  }
  expect_equal(predict(fit), +(predict(fit, type = "blip") > 0.1))
})

test_that("a cycle warns only if its rules differ by much", {
  skip_on_cran()
  set.seed(8)
  fits <- replicate(12, fit_with(visits_model(300, 12), variance = "sandwich"), simplify = FALSE)
  fit <- Find(function(fit) ncol(fit$layout$cycle) > 1, fits)
  expect_equal(fit$layout$cycle[, ncol(fit$layout$cycle)], unname(coef(fit)))
  expect_no_warning(lapply(fits, report_cycle))
  fit$layout$cycle <- cbind(coef(fit), coef(fit) + 0.1 * sqrt(diag(vcov(fit))))
  expect_no_warning(report_cycle(fit))
  fit$layout$cycle[2, 2] <- coef(fit)[2] + sqrt(vcov(fit)[2, 2])
  expect_warning(report_cycle(fit), "`A:symptom` moves by 1 standard", class = "pats_warning_cycle")
})

test_that("what cannot be shared is refused by name", {
  skip_on_cran()
  set.seed(9)
  model <- visits_model(100, 4)
  refused <- function(code, name) expect_error(code, name, class = "pats_error_shared")
  refused(fit_with(model, method = "aipw_dwols"), "an augmented estimator")
  refused(fit_with(model, tailor = rule_tree(~symptom)), "rule_tree")
  refused(fit_with(model, treatment = dose(gain) ~ lab), "dose")
  refused(fit_with(model, censoring = dropout_augmented()), "dropout_weights")
  refused(fit_with(model, target = model$data), "target")
  refused(pats_crossfit(Y, A ~ lab, ~lab, ~symptom, model$data, visits = model$visits), "pats_crossfit")
  refused(pats_effects(fit_with(model), scale = "mean"), "mean")
  refused(pats_sensitivity(fit_with(model)), "pats_sensitivity")
})

test_that("a treatment that is carried over warns, and the advice mends it", {
  skip_on_cran()
  set.seed(10)
  # Changing the treatments and not the outcome makes the effect drift too.
  without_drift <- function(code) suppressMessages(suppressWarnings(code, classes = "pats_warning_drift"))
  for (shared in c(TRUE, FALSE)) {
    model <- visits_model(600, 3, shared)
    d <- model$data
    warns <- function(pattern, ...) {
      expect_warning(
        without_drift(do.call(pats, modifyList(model, list(...)))), pattern, class = "pats_warning_carry_over"
      )
    }
    model[c("treatment", "treatment_free")] <- list(A ~ symptom + lab, ~ symptom + lab)
    warns("Add `previous[(]A[)]`")
    warns("never changes", data = data.frame(A = ave(d$A, d$id, FUN = function(a) a[1])))
    model$data$A <- ave(d$A, d$id, FUN = cummax)
    warns("eligible = ~ previous[(]A[)] == 0")
    expect_no_warning(report_carry_over(fit_with(model, eligible = ~ previous(A) == 0)))
  }
})
