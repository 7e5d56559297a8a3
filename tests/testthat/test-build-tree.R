stepped <- function(n, seed = 1) withr::with_seed(seed, shared_processes()$stepped(n))
as_model <- function(study, ...) {
  replace(study$arguments, c("tailor", "method"), list(rule_tree(study$arguments$tailor, ...), "aipw_dwols"))
}
model <- as_model(stepped(1000))
fit <- fit_with(model)

# The most that any tree gains, less the `cost` of each split, by trying every tree.
best_gain <- function(gains, x, depth, min_size, cost = 0) {
  best <- max(colSums(gains), 0)
  for (column in x[seq_along(x) * (depth > 0)]) {
    for (left in lapply(sort(unique(column))[-1], function(cut) column < cut)) {
      side <- function(rows) best_gain(gains[rows, , drop = FALSE], x[rows, , drop = FALSE], depth - 1, min_size, cost)
      best <- if (min(sum(left), sum(!left)) >= min_size) max(best, side(left) + side(!left) - cost) else best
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

test_that("a pruned tree is the best there is at the cost of a split, with weights and clusters", {
  skip_on_cran()
  sizes <- NULL
  for (depth in 1:3) {
    own <- with_columns(as_model(stepped(90, depth), depth, 8), age = round(age / 12), marker = pmin(round(marker), 2))
    own$weights <- withr::with_seed(depth, runif(90, 0.5, 2))
    own$cluster <- if (depth != 2) rep(1:30, 3)
    scores <- stage_scores(fit_with(own), 1)
    deviations <- own$weights * sweep(scores, 2, colSums(own$weights * scores) / sum(own$weights))
    error <- mean(sqrt(colSums(rowsum(deviations, own$cluster %||% 1:90)^2)))
    for (method in c("ce_dwols", "aipw_dwols")) {
      for (prune in list(0.02, 0.2, TRUE)) {
        found <- fit_with(own, method = method, tailor = rule_tree(~ age + marker, depth, 8, prune = prune))
        gains <- own$weights * stage_scores(found, 1)
        cost <- error * if (isTRUE(prune)) 0.75 else prune
        sizes <- c(sizes, splits <- length(found$stages[[1]]$rule$leaves$node) - 1)
        gained <- sum(cbind(0, gains)[cbind(1:90, as.integer(predict(found)))]) - cost * splits
        expect_equal(gained, best_gain(gains, own$data[c("age", "marker")], depth, 8, cost))
      }
    }
  }
  expect_true(all(0:3 %in% sizes))
})

test_that("a split is kept just when it gains more than it costs, in either engine", {
  set.seed(1)
  d <- data.frame(x = rbinom(400, 1, 0.5), A = rbinom(400, 1, 0.5), site = rep(1:40, 10), w = sample(3, 400, TRUE))
  d$Y <- d$A * (d$x - 0.3) + rnorm(400) + rnorm(40)[d$site]
  engines <- list(
    function(tailor) pats_aipw_dwols(Y, A ~ 1, ~x, ~x, tailor, d, weights = w, cluster = site),
    function(tailor) pats_crossfit(Y, A ~ 1, ~x, tailor, d, learner_glm(), weights = w, cluster = site, seed = 1)
  )
  for (engine in engines) {
    scores <- c(stage_scores(quietly(engine(~x)), 1))
    gain <- min(abs(rowsum(d$w * scores, d$x)))
    break_even <- gain / sqrt(sum(rowsum(d$w * (scores - weighted.mean(scores, d$w)), d$site)^2))
    expect_length(coef(quietly(engine(rule_tree(~x, prune = 0.999 * break_even)))), 2)
    expect_length(coef(quietly(engine(rule_tree(~x, prune = 1.001 * break_even)))), 1)
  }
})

test_that("an unpruned tree warns if pruning would remove a split, and folds and resamples prune too", {
  skip_on_cran()
  flat <- withr::with_seed(1, shared_processes()$one_effect(2000))$arguments
  expect_report(fit_with(flat, quiet = FALSE), "pats_warning_unpruned")
  expect_warning(
    pats_crossfit(~Y, A ~ x3, ~x3, flat$tailor, flat$data, learner_glm(), seed = 1), class = "pats_warning_unpruned"
  )
  expect_no_warning(pruned <- fit_with(flat, tailor = rule_tree(flat$blip, prune = 3), quiet = FALSE))
  expect_identical(unique(predict(pruned)), 1L)
  value <- pats_value(pruned, seed = 1)
  expect_identical(value$estimate[1], value$estimate[value$strategy == "treat everyone"])
  expect_true(all(pats_bootstrap(pruned, 20, seed = 1)$inference$stability == 1))
  step <- withr::with_seed(1, shared_processes()$one_step(depth = 1))$arguments
  expect_no_warning(fit_with(step, quiet = FALSE))
  expect_report(rule_tree(~age, prune = -1), "pats_error_argument")
})

test_that("a CE tree's held-out leaves are those of the augmented estimator", {
  step <- withr::with_seed(1, shared_processes()$one_step(2000, holdout = 0.5, depth = 1))$arguments
  ce <- fit_with(step, method = "ce_dwols", variance = "sandwich")
  held <- held_out(ce) == 1
  expect_identical(predict(ce), predict(fit_with(step, method = "ce_dwols", subset = !held, tailor = rule_tree(
    step$blip, 1
  )), step$data))
  leaf <- factor(ce$stages[[1]]$rule$leaf)
  alone <- fit_with(with_columns(step, leaf = leaf), tailor = ~ 0 + leaf, subset = held, variance = "sandwich")
  expect_same_fit(ce, alone)
  # The folds still search the full blips, among all the patients.
  value <- function(...) {
    tailor <- rule_tree(~ round(x1, 1) + round(x2, 1), min_size = 50, ...)
    pats_value(fit_with(step, method = "ce_dwols", tailor = tailor), seed = 1)$estimate
  }
  expect_equal(value(holdout = 0.5), value())
})

test_that("a leaf that the held-out patients contradict is named, and marked in the print and the plot", {
  set.seed(1)
  harm <- data.frame(u = rnorm(2000), v = rnorm(2000), w = rnorm(2000), A = rbinom(2000, 1, 0.5))
  harm$alive <- rbinom(2000, 1, 0.4 - 0.07 * harm$A)
  x <- ~ u + v + w
  harmful <- function(outcome, ...) pats_aipw_dwols(outcome, A ~ 1, x, x, rule_tree(x, holdout = 0.5), harm, ...)
  expect_report(suppressWarnings(harmful(~alive), classes = "pats_warning_unpruned"), "pats_warning_contradicted_leaf")
  found <- quietly(harmful(~alive))
  table <- pats_effects(found)
  against <- ifelse(table$recommendation == 1, table$conf.high < 0, table$conf.low > 0)
  expect_identical(sum(against), 1L)
  expect_identical(grepl("CAUTION", grep("Give", capture.output(found), value = TRUE)), against)
  expect_identical(grepl("CAUTION", leaf_boxes(found, 1, 0.95, 30)), against)
  expect_identical(better_in_holdout(quietly(harmful(~ -alive, maximize = FALSE)), 1), ifelse(against, 0, NA))
  # The threshold moves the comparison, and not only the search.
  shifted <- quietly(harmful(~ alive + 5 * A, threshold = 5))
  expect_identical(better_in_holdout(shifted, 1), ifelse(against, 0, NA))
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

test_that("selection widens a tree's comparison only against no tailoring", {
  skip_on_cran()
  corner <- fit_with(withr::with_seed(1, shared_processes()$soft_corner())$arguments)
  choice <- pats_select(corner, seed = 1)
  plain <- pats_select(corner, seed = 1, widen = FALSE)
  tailors <- choice$size > 0
  expect_match(choice$variables[1], "tree")
  expect_identical(choice$difference.std.error[tailors], plain$difference.std.error[tailors])
  expect_gt(choice$difference.std.error[!tailors], plain$difference.std.error[!tailors])
})

test_that("a cross-fitted fit searches its own scores", {
  learnt <- function(tailor) {
    quietly(pats_crossfit(~Y, model$treatment, model$treatment_free, tailor, model$data, learner_glm(), seed = 1))
  }
  expect_gt(mean(predict(learnt(model$tailor)) == predict(fit)), 0.9)
  held <- learnt(rule_tree(~ age + marker, holdout = 0.5))
  expect_true(all(is.finite(confint(held))) && all(is.na(confint(learnt(model$tailor)))))
  expect_gt(pats_value(held)$conf.low[1], pats_value(held)$conf.high[2])
  # The folds search among all the patients, so with the same cut-points a holdout does not change the value.
  coarse <- function(...) pats_value(learnt(rule_tree(~ round(age / 10) + round(marker), min_size = 50, ...)))$estimate
  expect_equal(coarse(holdout = 0.5), coarse())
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
