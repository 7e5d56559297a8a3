d <- cohort(1)
cross <- function(learner, ..., data = d) {
  quietly(pats_crossfit("Y", A ~ X + Z, ~ X + Z, ~1, data, learner, seed = 1, progress = FALSE, ...))
}

# What a script prints, from a process of its own.
run_script <- function(lines, before = "") {
  script <- withr::local_tempfile(lines = c("library(pats)", lines))
  system(paste(before, shQuote(file.path(R.home("bin"), "Rscript")), shQuote(script), "2>&1"), intern = TRUE)
}

test_that("a learner finds on a worker what it names by a string, and its own methods", {
  skip_on_cran()
  local_workers()
  own <- learner(
    function(x, y, family) glm(y ~ ., family, cbind(x, y = y)), function(m, x) predict(m, x, type = "response")
  )
  expect_same_fit(cross(own, parallel = "future"), cross(own))
  average <- function(y) structure(list(mean = mean(y)), class = "flat")
  predict.flat <- function(object, x, ...) rep(object$mean, nrow(x)) # nolint: object_name_linter.
  flat <- learner(function(x, y) do.call("average", list(y)), function(m, x) predict(m, x))
  expect_same_fit(cross(flat, parallel = "future"), cross(flat))
})

test_that("the lasso fits a few events, and takes a penalty for each column", {
  skip_on_cran()
  skip_if_not_installed("glmnet")
  few <- transform(d[1:600, ], A = rep(0:1, 300), Y = +(1:600 <= 6))
  expect_within(coef(cross(learner_glmnet(), data = few)), 0, 0.002)
  expect_within(coef(cross(learner_glmnet(), data = transform(few, Y = 50 * (1:600 <= 10)))), 0, 0.2)
  expect_within(coef(cross(learner_glmnet(penalty.factor = c(0, 1)))), coef(cross(learner_glm())), 0.01)
  single <- learner_glmnet(penalty.factor = 1)
  model <- withr::with_seed(1, single$fit(d["Z"], d$Z + d$Y, rep(1, 2000), "gaussian"))
  expect_within(single$predict(model, data.frame(Z = 1)), 1, 0.15)
})

test_that("an outcome of 0 or 1 is learnt as binary", {
  seen <- NULL
  spy <- learner(function(x, y, family, role) {
    seen <<- union(seen, paste(role, family))
    mean(y)
  }, function(m, x) rep(m, nrow(x)))
  cross(spy)
  expect_setequal(seen, c("outcome gaussian", "treatment binomial"))
  binary <- transform(d, Y = +(Y + 3 * Z > 2))
  cross(spy, data = binary)
  expect_true("outcome binomial" %in% seen)
  fitted <- cross(learner_glm(), data = binary)$stages[[1]]$fitted
  expect_true(all(fitted > 0 & fitted < 1))
  expect_lt(mean(abs(fitted - fitted(glm(Y ~ A * (X + Z), binomial, binary)))), 0.01)
})

test_that("a forest keeps a fair coin's propensities near a half", {
  skip_if_not_installed("ranger")
  fit <- cross(list(treatment = learner_ranger(num.trees = 50), outcome = learner_glm()))
  expect_within(range(fit$stages[[1]]$propensity), c(0.5, 0.5), 0.2)
  expect_identical(forest_leaves(40, NULL, "min.bucket")$min.bucket, 40)
  expect_named(forest_leaves(40, "splitrule", "mtry"), "min.node.size")
})

test_that("too many splits are refused", {
  fit <- cross(learner_glm())
  expect_error(check_crossfit_size(fit, 5, 1e6), "`repeats`", class = "pats_error_argument")
  withr::local_options(pats.memory = 1e8)
  expect_error(check_crossfit_size(fit, 5, 1000), "1,000 splits", class = "pats_error_memory")
  expect_null(check_crossfit_size(fit, 5, 10))
})

test_that("a target beyond the memory is refused", {
  skip_on_cran()
  skip_if_not(Sys.info()[["sysname"]] == "Linux")
  output <- run_script(before = "ulimit -v 3000000;", c(
    "target <- data.frame(X1 = rep(0:1, 1e7), X2 = rep(0:1, each = 1e7))",
    "fit <- function() pats_ce_dwols(Y, A ~ X1, ~X1, ~ X1 + X2, ~X1, pats_simulate(500), target = target)",
    "cat(class(tryCatch(fit(), error = identity))[1])"
  ))
  expect_identical(output, "pats_error_memory")
})

test_that("a time limit that ends inside the core is R's own error", {
  skip_on_cran()
  skip_on_os("windows")
  output <- run_script(c(
    "d <- transform(pats_simulate(2e5), Z = rnorm(2e5), site = factor(sample(40, 2e5, TRUE)))",
    "fit <- ats_dwols(Y, A ~ Z + site, ~ Z + site, ~Z, d)",
    "limited <- function() {",
    "  setTimeLimit(elapsed = 0.2, transient = TRUE)",
    "  for (i in 1:1000) pats:::core_fit(pats:::check_fit(fit), TRUE)",
    "}",
    "cat(conditionMessage(attr(try(limited(), silent = TRUE), 'condition')))"
  ), before = "LANGUAGE=en")
  expect_identical(output, "reached elapsed time limit")
})
