stepped <- function(n, seed = 1) withr::with_seed(seed, shared_processes()$stepped(n))
as_model <- function(study, ...) {
  replace(study$arguments, c("tailor", "method"), list(rule_tree(study$arguments$tailor, ...), "aipw_dwols"))
}
model <- as_model(stepped(1000))
fit <- fit_with(model)

# The most that any tree gains, by trying each.
best_gain <- function(gains, x, depth, min_size) {
  best <- max(colSums(gains), 0)
  for (column in x[seq_along(x) * (depth > 0)]) {
    for (left in lapply(sort(unique(column))[-1], function(cut) column < cut)) {
      side <- function(rows) best_gain(gains[rows, , drop = FALSE], x[rows, , drop = FALSE], depth - 1, min_size)
      best <- if (min(sum(left), sum(!left)) >= min_size) max(best, side(left) + side(!left)) else best
    }
  }
  best
}

test_that("the tree is the best there is, with weights, thresholds and either goal", {
  skip_on_cran()
  for (depth in 1:3) {
    own <- with_columns(as_model(stepped(90, depth), depth, 8), age = round(age / 12), marker = pmin(round(marker), 2))
    own$tailor <- rule_tree(~ age + marker, depth, 8)
    weights <- withr::with_seed(depth, runif(90, 0.5, 2))
    for (method in c("ce_gest", "aipw_dwols")) {
      found <- fit_with(own, method = method, weights = weights, threshold = c(0.1, -0.2), maximize = depth != 2)
      gains <- weights * net_blips(found, 1, stage_scores(found, 1))
      gained <- sum(cbind(0, gains)[cbind(1:90, as.integer(predict(found)))])
      expect_equal(gained, best_gain(gains, own$data[c("age", "marker")], depth, 8))
      expect_gte(min(found$stages[[1]]$rule$leaves$patients), 8)
    }
  }
})

test_that("it finds the steps, in words that are the rule", {
  skip_on_cran()
  study <- stepped(4000)
  found <- fit_with(as_model(study))
  effects <- study$effects(study$arguments$data)
  expect_lt(mean(row_maxima(effects) - effects[cbind(1:4000, as.integer(predict(found)))]), 0.05)
  d <- stepped(500, 2)$arguments$data
  given <- predict(found, d[c("age", "marker", "bmi")])
  table <- pats_effects(found)
  for (k in seq_len(nrow(table))) {
    written <- gsub("([0-9.]+) <= ([a-z]+) <", "\\1 <= \\2 & \\2 <", gsub(" and ", " & ", table$leaf[k]))
    expect_true(all(given[eval(str2lang(written), d)] == table$recommendation[k]))
  }
  expect_identical(predict(found, study$arguments$data), predict(found))
  expect_identical(is.na(predict(found, data.frame(age = c(50, NA), marker = 1, bmi = 20))), c(FALSE, TRUE))
  expect_snapshot_output(print(fit), cran = TRUE)
})

test_that("a cut is the roundest number between its neighbours", {
  expect_identical(
    mapply(roundest, c(59.93, 59, 0.7012, -0.3, 1234, 0.41), c(60.02, 60, 0.7036, 0.2, 1789, 0.43)),
    c(60, 60, 0.702, 0, 1500, 0.42)
  )
})

test_that("given the leaves it is the estimator on their indicators, with no interval", {
  leaf <- factor(fit$stages[[1]]$rule$leaf)
  expect_within(coef(fit), coef(fit_with(with_columns(model, leaf = leaf), tailor = ~ 0 + leaf)), 1e-10)
  boot <- pats_bootstrap(fit, 20, seed = 1)
  limits <- list(
    confint(fit), confint(boot), vcov(boot), vcov(fit, type = "jackknife"), tidy(fit)$p.value,
    pats_effects(boot)$conf.low
  )
  expect_true(all(is.na(unlist(limits))))
  expect_true(all(is.na(predict(fit, interval = "confidence")[, "lwr", ])))
  expect_true(all(is.na(pats_effects(fit, scale = "mean")$conf.low)))
})

test_that("held-out patients take no part in the search, and alone give the effects", {
  split <- with_columns(model, test = seq_along(Y) %% 2 == 0)
  held <- fit_with(split, tailor = rule_tree(~ age + marker + bmi, holdout = test), variance = "sandwich")
  searched <- fit_with(split, subset = !split$data$test)
  expect_identical(predict(held), predict(searched, split$data))
  leaf <- factor(held$stages[[1]]$rule$leaf)
  alone <- fit_with(
    with_columns(split, leaf = leaf), tailor = ~ 0 + leaf, subset = split$data$test, variance = "sandwich"
  )
  expect_same_fit(held, alone)
  expect_within(confint(held, type = "jackknife"), confint(alone, type = "jackknife"), 0.002)
  expect_equal(pats_effects(held, scale = "mean")$estimate, pats_effects(alone, scale = "mean")$estimate)
  shared <- fit_with(model, tailor = rule_tree(~ age + marker, holdout = 0.3), cluster = rep(1:200, 5))
  expect_identical(sum(shared$input$included), 300)
  expect_true(all(tapply(shared$input$included, rep(1:200, 5), sd) == 0))
  expect_identical(coef(update(shared)), coef(shared))
})

test_that("folds and resamples search again", {
  boot <- pats_bootstrap(fit, 9, seed = 1, threads = 2)
  fresh <- vapply(1:9, function(index) {
    open <- with_open_trees(fit)
    open$input$included <- tabulate(resampled_rows(boot, index), 1000) + 0
    best_code(fit, 1, core_fit(open, FALSE)$stages[[1]]$blip) == rule_codes(fit, 1)
  }, logical(1000))
  expect_equal(boot$inference$stability[, 1], rowMeans(fresh))
  expect_output(print(boot), "of new searches")
  # A tree that follows noise is worth nothing.
  noise <- fit_with(with_columns(model, Y = withr::with_seed(3, rnorm(1000))))
  value <- pats_value(noise, seed = 1)
  expect_lt(value$conf.low[1], 0)
  expect_gt(mean(row_maxima(cbind(0, noise$stages[[1]]$blip))), value$estimate[1] + 0.05)
})

test_that("it works at either of two stages, with drop-out and a horizon", {
  skip_on_cran()
  leaving <- process_model("dropout", 600)
  for (first in list(~X1, rule_tree(~ X1 + Z1))) {
    tailor <- list(first, rule_tree(~ X2 + Z2, holdout = 0.5))
    expect_readable(fit_with(leaving, tailor = tailor, method = "aipw_gest", censoring = dropout_augmented()))
  }
  # One binary question is the line in it, where the line has two answers.
  survival <- process_model("survival", 1500)
  tree <- fit_with(survival, tailor = list(~X1, rule_tree(~X2)), variance = "sandwich")
  expect_within(confint(tree, stage = 1), confint(fit_with(survival, variance = "sandwich"), stage = 1), 1e-9)
  expect_identical(names(coef(tree, 2)), c("A2:X2 = 0", "A2:X2 = 1"))
})

test_that("factors, dates and durations are asked about in their own terms", {
  d <- withr::with_seed(1, data.frame(
    A = rbinom(800, 1, 0.5), site = sample(c("a", "b", "c", "d"), 800, TRUE), noise = rnorm(800, sd = 0.1),
    seen = as.Date("2020-01-01") + sample(0:19, 800, TRUE), wait = as.difftime(sample(8, 800, TRUE), units = "weeks")
  ))
  leaves <- function(gain) {
    d$Y <- d$A * (2 * gain - 1) + d$noise
    pats_effects(pats_aipw_dwols(Y, A ~ 1, ~1, ~1, rule_tree(~ site + seen + wait), d) |> quietly())$leaf
  }
  expect_identical(leaves(d$site %in% c("b", "d")), c("site = a or c", "site = b or d"))
  expect_identical(leaves(d$seen > "2020-01-10"), c("seen < 2020-01-11", "seen >= 2020-01-11"))
  expect_identical(leaves(d$wait %in% 3:5), c("wait < 3 weeks", "3 weeks <= wait < 6 weeks", "wait >= 6 weeks"))
  expect_identical(leaves(rep(1, 800)), "everyone")
})

test_that("selection sets a line against trees", {
  choice <- pats_select(fit, seed = 1)
  expect_identical(choice$variables[choice$selected], "age + marker + bmi, tree of depth 2")
  expect_equal(choice$estimate[choice$selected], pats_value(fit, seed = 1)$estimate[1])
  expect_identical(coef(fit_with(model, tailor = attr(choice, "tailor"))), coef(fit))
  smooth <- fit_with(with_columns(model, Y = Y * 0.3 + (A == "drug") * (age - 60 + 2 * (bmi - 27)) / 10), tailor = ~age)
  choice <- pats_select(smooth, list(~ age + bmi, rule_tree(~ age + bmi)), seed = 1)
  expect_identical(choice$variables[choice$selected], "age + bmi")
})

test_that("a cross-fitted fit searches its own scores", {
  learnt <- function(tailor) {
    quietly(pats_crossfit(~Y, model$treatment, model$treatment_free, tailor, model$data, learner_glm(), seed = 1))
  }
  expect_gt(mean(predict(learnt(model$tailor)) == predict(fit)), 0.9)
  held <- learnt(rule_tree(~ age + marker, holdout = 0.5))
  expect_true(all(is.finite(confint(held))) && all(is.na(confint(learnt(model$tailor)))))
  expect_gt(pats_value(held)$conf.low[1], pats_value(held)$conf.high[2])
})

test_that("what a tree cannot do is refused by name", {
  skip_on_cran()
  expect_report(rule_tree(~age, depth = 4), "pats_error_argument")
  expect_report(fit_with(model, method = "iptw_dwols"), "pats_error_argument")
  expect_report(fit_with(process_model("dose", 100), tailor = rule_tree(~X)), "pats_error_argument")
  expect_report(fit_with(model, blip = rule_tree(~age)), "pats_error_argument")
  expect_report(fit_with(model, tailor = rule_tree(~ poly(age, 2))), "pats_error_formula")
  expect_report(fit_with(model, tailor = rule_tree(~age, holdout = Z)), "pats_error_argument")
  expect_report(fit_with(model, tailor = rule_tree(~ age + marker + bmi + Z, 3, bins = 1000)), "pats_error_too_wide")
  expect_report(fit_with(model, tailor = rule_tree(~age, min_size = 600), quiet = FALSE), "pats_warning_tree")
})

test_that("a held-out leaf's jackknife is that of a difference of its two means", {
  set.seed(1)
  d <- data.frame(x = runif(1000), A = rbinom(1000, 1, 0.5), Y = rnorm(1000), held = rep(c(TRUE, FALSE), 500))
  fit <- quietly(pats_aipw_dwols(Y, A ~ 1, ~1, ~1, rule_tree(~x, 1, min_size = 150, holdout = held), d))
  leaves <- split(d[d$held, ], leaf_at(fit, 1, d[d$held, ], 500))
  by_hand <- vapply(leaves, function(own) t.test(Y ~ A, own)$stderr, numeric(1))
  expect_equal(fit$variance$type, "jackknife")
  expect_equal(unname(sqrt(diag(vcov(fit)))), unname(by_hand), tolerance = 0.05)
})
