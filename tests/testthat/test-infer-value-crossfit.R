bent <- transform(process_model("bent", 600, "both")$data, w = 1:3, id = rep(1:200, each = 3))
learnt_fit <- function(tailor = ~ X + Z, ..., data = bent) {
  quietly(pats_crossfit("Y", A ~ X + Z + W, ~ X + Z + W, tailor, data, learner_glm(), 3, seed = 1, bound = 0, ...))
}

# Each arm's cross-fitted score of `y`, by lm() and glm().
plain_scores <- function(d, y, treatment, covariates, fold) {
  a <- d[[all.vars(treatment)[1]]]
  d$y <- y
  sapply(0:1, function(arm) {
    by_fold <- sapply(seq_len(max(fold)), function(k) {
      p <- predict(do.call(glm, list(treatment, binomial, d, d$w, fold != k)), d, type = "response")
      mean <- predict(do.call(lm, list(update(covariates, y ~ .), d, fold != k & a == arm, d$w)), d)
      mean + (a == arm) * (y - mean) / dbinom(a, 1, p)
    })
    by_fold[cbind(seq_along(y), fold)]
  })
}

# The blips learnt without each fold, and then from everyone.
plain_blips <- function(d, scores, tailor, fold) {
  d$gain <- scores[, 2] - scores[, 1]
  learn <- function(k) predict(do.call(lm, list(update(tailor, gain ~ .), d, fold != k, d$w)), d)
  sapply(seq_len(max(fold) + 1), learn)
}

test_that("one stage's values, selection and noise are those of plain R", {
  fit <- learnt_fit(weights = w, cluster = id, threshold = 0.6)
  fold <- value_folds(fit, NULL, NULL)
  scores <- plain_scores(bent, bent$Y, A ~ X + Z + W, ~ X + Z + W, fold)
  under <- function(treat, cost = 0) weighted.mean(ifelse(treat, scores[, 2] - cost, scores[, 1]), bent$w)
  blips <- plain_blips(bent, scores, ~ X + Z, fold)
  treated <- blips[cbind(1:600, fold)] > 0.6
  value <- pats_value(fit, rules = list(guideline = ~ W > 0))
  expect_identical(value$strategy, c("partial rule", "treat everyone", "treat no one", "observed care", "guideline"))
  means <- apply(cbind(scores[, 2:1], bent$Y), 2, weighted.mean, bent$w)
  expect_within(value$estimate, c(under(treated), means, under(bent$W > 0)), 1e-6)
  influence <- rowsum(bent$w * (scores[, 2] - means[1]), bent$id) / sum(bent$w)
  expect_within(value$std.error[2], sqrt(sum(influence^2) * 200 / 199), 1e-6)

  scored <- policy_scores(fit, fold, list("estimated", list(1)))
  expect_within(scored$unstable_value[1], under(blips[, 4] > 0.6), 1e-6)
  flipped <- (blips[, 4] + sqrt(2) * (blips[, 1:3] - blips[, 4]) > 0.6) != (blips[, 4] > 0.6)
  expect_within(scored$fragility, c(weighted.mean(rowMeans(flipped) * abs(blips[, 4] - 0.6), bent$w), 0), 1e-6)
  expect_identical(scored$unstable_value[2], NA_real_)

  choice <- pats_select(fit)
  net <- function(tailor) under(plain_blips(bent, scores, tailor, fold)[cbind(1:600, fold)] > 0.6, 0.6)
  sets <- match(c("(none)", "X", "Z", "X + Z"), choice$variables)
  expect_within(choice$estimate[sets], sapply(c(~1, ~X, ~Z, ~ X + Z), net), 1e-6)

  lower <- learnt_fit(weights = w, cluster = id, threshold = 0.6, maximize = FALSE, data = transform(bent, Y = -Y))
  expect_within(pats_select(lower)$estimate, -choice$estimate, 1e-8)
  expect_within(pats_value(lower)$std.error, value$std.error[1:4], 1e-8)
})

test_that("an earlier stage is learnt again for each policy", {
  skip_on_cran()
  d <- transform(process_model("dropout", 900)$data, w = 1:3)
  d <- d[!is.na(d$Y), ]
  fit <- pats_crossfit(
    Y, list(A1 ~ Z1, A2 ~ Z2), list(~ X1 + Z1, ~ X2 + Z2 + A1), list(~X1, ~ X2 + Z2), d, learner_glm(), 3,
    weights = w, seed = 1, bound = 0, threshold = list(0, 0.3)
  )
  fold <- value_folds(fit, NULL, NULL)
  later <- plain_scores(d, d$Y, A2 ~ Z2, ~ X2 + Z2 + A1, fold)
  earlier <- function(y) plain_scores(d, y, A1 ~ Z1, ~ X1 + Z1, fold)
  value <- pats_value(fit)
  fixed <- cbind(earlier(later[, 2])[, 2], earlier(later[, 1])[, 1], d$Y)
  expect_within(value$estimate[-1], apply(fixed, 2, weighted.mean, d$w), 1e-6)

  second <- plain_blips(d, later, ~ X2 + Z2, fold) > 0.3
  p <- sapply(1:3, function(k) predict(glm(A1 ~ Z1, binomial, d, w, fold != k), d, type = "response"))
  weights <- cbind(1 - d$A1, d$A1) / dbinom(d$A1, 1, p[cbind(seq_along(fold), fold)])
  learnt <- function(cost) {
    by_fold <- sapply(1:3, function(k) {
      scores <- function(cost) {
        passed <- ifelse(second, later[, 2] - cost, later[, 1])
        earlier(passed[, 4]) + weights * (passed[, k] - passed[, 4])
      }
      ifelse(plain_blips(d, scores(0), ~X1, fold)[, k] > 0, scores(cost)[, 2], scores(cost)[, 1])
    })
    weighted.mean(by_fold[cbind(seq_along(fold), fold)], d$w)
  }
  expect_within(value$estimate[1], learnt(0), 1e-6)
  expect_within(pats_select(fit, list(~ X1 + X2 + Z2))$estimate, learnt(0.3), 1e-6)
})

test_that("learners run again only where they must, and leave the user's seed alone", {
  skip_on_cran()
  counted <- learner(function(x, y) {
    message("learning")
    mean(y) + rnorm(1, sd = 0.01)
  }, function(model, x) rep(model, nrow(x)))
  d <- na.omit(process_model("dropout", 300)$data)
  one <- suppressMessages(pats_crossfit(Y, A2 ~ Z2, ~Z2, ~X2, d, counted, 2))
  expect_no_message(list(pats_value(one), pats_select(one), pats_effects(one, scale = "mean")))
  two <- suppressMessages(pats_crossfit(Y, list(A1 ~ Z1, A2 ~ Z2), list(~Z1, ~Z2), list(~X1, ~X2), d, counted, 2))
  withr::local_seed(1)
  before <- .Random.seed
  # Two fixed strategies, two arms and two folds.
  expect_length(capture_messages(value <- pats_value(two)), 8)
  expect_identical(.Random.seed, before)
  expect_identical(suppressMessages(pats_value(unserialize(serialize(two, NULL)))), value)
  expect_false(identical(value_folds(two, NULL, 9), value_folds(two, NULL, NULL)))
})

test_that("arms, eligibility, repeats and augmented follow-up agree with the formulas' values", {
  skip_on_cran()
  survival <- process_model("survival", 3000)
  survival$outcome <- with(survival$data, survival::Surv(time, event))
  studies <- list(
    c(process_model("arms", 3000), list(more = list(eligible = list(NULL, ~ Z1 > -1)))),
    c(process_model("dropout", 3000), list(more = list(censoring = dropout_augmented(list(~Z1, ~ Z2 + A2))))),
    c(survival, list(more = list(censoring = censoring_augmented(horizon = 5, start = list(NULL, ~start2)))))
  )
  for (study in studies) {
    given <- c(study[c("outcome", "treatment", "tailor", "data")], study$more)
    learning <- list(covariates = study$treatment_free, learner = learner_glm(), repeats = 2, seed = 1)
    fit <- quietly(do.call(pats_crossfit, c(given, learning)))
    value <- pats_value(fit)
    modelled <- pats_value(quietly(do.call(pats_aipw_dwols, c(given, study[c("treatment_free", "blip")]))), seed = 1)
    expect_identical(value$strategy, modelled$strategy[-2])
    expect_lt(max(abs(value$estimate - modelled$estimate[-2]) / value$std.error), 1)
    expect_within(value$std.error / modelled$std.error[-2], rep(1, nrow(value)), 0.25)
  }
})

test_that("a second cohort values the rule as it stands", {
  skip_on_cran()
  fit <- pats_crossfit(Y, A ~ X + Z + W, ~ X + Z + W, ~ X + Z, bent, learner_glm(), 3, seed = 1, bound = 0)
  other <- transform(withr::with_seed(2, shared_processes()$bent_process$draw(500)), w = 1)
  scores <- plain_scores(other, other$Y, A ~ X + Z + W, ~ X + Z + W, value_folds(learnt_fit(data = other), NULL, NULL))
  expect_within(pats_value(fit, newdata = other)$estimate[1], mean(scores[cbind(1:500, predict(fit, other) + 1)]), 1e-6)
})

test_that("means and ratios are regressions of the scores", {
  d <- transform(bent, Y = +(Y > 2), w = 1)
  fit <- learnt_fit(~X, data = d)
  scores <- plain_scores(d, d$Y, A ~ X + Z + W, ~ X + Z + W, value_folds(fit, NULL, NULL))
  linear <- learner(function(x, y) lm(y ~ ., cbind(x, y = y)), predict)
  fit <- quietly(pats_crossfit(
    Y, A ~ X + Z + W, ~ X + Z + W, ~X, d, list(treatment = learner_glm(), outcome = linear), 3, seed = 1, bound = 0
  ))
  cells <- split.data.frame(scores, d$X)
  risks <- sapply(cells, colMeans)
  error <- function(x) sqrt(sum((x - mean(x))^2)) / length(x)
  means <- pats_effects(fit, scale = "mean")
  expect_within(means$estimate, c(risks), 1e-6)
  expect_within(means$std.error, c(sapply(cells, apply, 2, error)), 1e-6)
  ratio <- pats_effects(fit, scale = "ratio")
  expect_within(ratio$estimate, risks[2, ] / risks[1, ], 1e-6)
  expect_within(
    ratio$std.error / ratio$estimate, sapply(cells, function(x) error(x %*% (c(-1, 1) / colMeans(x)))), 1e-6
  )
  expect_within(pats_effects(fit, scale = "odds_ratio")$estimate, exp(c(diff(qlogis(risks)))), 1e-6)
  expect_error(pats_effects(fit, scale = "mean", type = "jackknife"), class = "pats_error_crossfit")
})

test_that("the picture of thresholds has each threshold's value", {
  figure <- threshold_figure(learnt_fit(), 1, 0.95)$data
  at <- figure[21 + 8, ]
  expect_within(at$y, pats_value(learnt_fit(threshold = at$x))$estimate[1], 1e-8)
})

test_that("a fit without scores, and a fold without a profile, say what to do", {
  fit <- learnt_fit()
  fit$stages[[1]]$scores <- NULL
  expect_report(pats_value(fit), "pats_error_version")
  expect_error(pats_effects(fit, scale = "mean"), class = "pats_error_version")
  rare <- learnt_fit(~ I(id == 1), cluster = id)
  expect_error(pats_value(rare), "With one fold held out", class = "pats_error_inestimable")
})

test_that("a trial's curves are near Kaplan and Meier's", {
  deaths <- subset(survival::colon, etype == 2)
  fit <- pats_crossfit(
    survival::Surv(time, status), rx ~ 1, ~ age + node4, ~node4, deaths, learner_glm(),
    censoring = censoring_augmented(horizon = 2000), seed = 1
  )
  curves <- pats_value(fit, times = c(700, 1800))
  arms <- curves[match(paste(levels(deaths$rx), "for all"), curves$strategy) + rep(c(0, 5), each = 3), ]
  plain <- summary(survival::survfit(survival::Surv(time, status) ~ rx, deaths), times = c(700, 1800))
  expect_within(arms$estimate, plain$surv[order(plain$time)], 0.015)
  expect_within(arms$std.error, plain$std.err[order(plain$time)], 0.003)
})
