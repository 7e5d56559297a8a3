# A fit this large has kernels of its own.
large <- withr::with_seed(1, {
  d <- data.frame(matrix(rnorm(12000 * 40), 12000), w = runif(12000, 0.5, 2))
  all <- reformulate(names(d)[1:40])
  d$A <- coin(12000, d$X1 - d$X2 + 0.5 * d$X3)
  d$Y <- d$X1 + d$A * (d$X2 + d$X3) + rnorm(12000)
  list(
    outcome = "Y", treatment = list(update(all, A ~ .)), treatment_free = list(all), blip = list(~ X2 + X3),
    tailor = list(~X2), data = d, weights = "w"
  )
})

test_that("a large fit is the plain-R one, with its derivative", {
  skip_on_cran()
  for (method in c("ce_dwols", "ce_gest", "iptw_gest")) {
    expect_within(coef(fit_with(large, method = method)), reference_with(large, method = method)$coefficients, 1e-10)
    expect_differentiated(fit_with(large, method = method, cluster = rep(1:3, 4000), variance = "sandwich"))
  }
})

test_that("collinear and badly scaled columns give the same large fit", {
  odd <- with_columns(large, X4 = 1e6 + X4, X5 = 1e-9 * X5, sum = X6 + X7)
  odd$treatment_free <- list(update(large$treatment_free[[1]], ~ sum + .))
  expect_same_fit(fit_with(odd), fit_with(large))
})

test_that("a study twice over, which is large, has the fit and the scores that it had once", {
  # Equal rows are not merged when the first 2,048 all differ.
  once <- replace(large, "data", list(large$data[1:2100, ]))
  once[c("treatment", "treatment_free")] <- list(list(reformulate(paste0("X", 1:20), "A")))
  once$treatment_free[[1]][[2]] <- NULL
  # A column that separates some patients.
  separated <- with_columns(once, X20 = A * (X19 > 1))
  for (model in list(once, separated)) {
    results <- lapply(1:2, function(times) {
      fit <- suppressWarnings(fit_with(model, data = model$data[rep(1:2100, times), ]), classes = "pats_warning")
      scored <- policy_scores(fit, rep_len(as.double(1:3), 2100 * times), value_strategies(fit)$policy)
      c(coef(fit), scored$scores[1:2100, ])
    })
    expect_within(results[[2]], results[[1]], 1e-6)
  }
})

test_that("folds that share the threads and the lanes give the scores of folds that take turns", {
  skip_on_cran()
  withr::local_seed(1)
  withr::local_options(pats.merge = FALSE)
  # Ten copies of these patients are enough for threads, and for a treatment model to count as wide.
  n <- 1100
  noise <- data.frame(N = matrix(rnorm(n * 16), n))
  widened <- function(model) {
    more <- reformulate(c(".", names(noise)), ".")
    model$data <- cbind(model$data, noise)
    replace(model, "treatment", list(lapply(c(model$treatment), update, more)))
  }
  dropout <- widened(process_model("dropout", n))
  aft <- list(
    outcome = ~ survival::Surv(time, event), treatment = A ~ X1 + Z, treatment_free = ~ X1 + X2 + Z, blip = ~ X1 + X2,
    tailor = ~X1, censoring = censoring_aft(), data = end_of_study(n, 6, "weibull")
  )
  cases <- list(
    dropout, widened(process_model("survival", n)), widened(aft), widened(process_model("arms", n)),
    c(dropout, method = "iptw_gest", weights = ~ exp(N.1 / 4)),
    c(widened(two_stage(n)), method = "aipw_dwols", eligible = list(list(NULL, ~ N.2 < 1))),
    # Without the first patient's fold, the last column separates the treatments.
    with_columns(widened(two_stage(n)), N.16 = ifelse(seq_len(n) %% 11 == 1, 1 - A1, A1 * (N.15 > 1.5)))
  )
  for (model in cases) {
    scores <- function(copies, threads) {
      withr::local_options(pats.threads = threads)
      fit <- check_fit(fit_with(model, data = model$data[rep(seq_len(n), copies), ]))
      # There are more folds than lanes, and more policies too.
      random <- withr::with_seed(2, replicate(8, lapply(fit$stages, function(...) rep(coin(n), copies)), FALSE))
      policies <- c(value_strategies(fit)$policy, lapply(random, lapply, as.double))
      policy_scores(fit, rep_len(as.double(1:11), n * copies), policies)$scores[seq_len(n), ]
    }
    shared <- scores(10, 2)
    expect_identical(scores(10, 1), shared)
    expect_within(shared, scores(1, 1), 1e-6)
  }
})

test_that("the number of threads changes no value of a shared rule or of an augmented outcome", {
  skip_on_cran()
  withr::local_options(pats.merge = FALSE)
  augmented <- censoring_augmented(list(~Z1, ~ Z2 + A2), "cox", horizon = 5, start = list(NULL, ~start2))
  fits <- list(
    fit_with(process_model("survival", 10000), censoring = augmented),
    fit_with(withr::with_seed(1, visits_model(4000)))
  )
  for (fit in fits) {
    expect_gte(row_count(check_fit(fit)), 10000)
    value <- function(threads) withr::with_options(list(pats.threads = threads), quietly(pats_value(fit, seed = 1)))
    expect_identical(value(2), value(1))
  }
})

test_that("a value does not depend on where its wide treatment model starts", {
  fit <- check_fit(fit_with(large, data = large$data[1:2100, ]))
  scores <- function(start) {
    fit$stages[[1]]$models$treatment$coefficients <- start
    policy_scores(fit, rep_len(as.double(1:3), 2100), value_strategies(fit)$policy)$scores
  }
  fitted <- fit$stages[[1]]$models$treatment$coefficients
  for (start in list(fitted, -3 * fitted, fitted[-1], replace(fitted, 2, NA))) {
    expect_within(scores(start), scores(NULL), 1e-6)
  }
})

test_that("the number of threads changes no large fit, value or selection", {
  skip_on_cran()
  results <- lapply(1:2, function(threads) {
    withr::local_options(pats.threads = threads)
    fit <- fit_with(large)
    estimates <- fit[c("coefficients", "sandwich")]
    list(core_threads(nobs(fit)), estimates, pats_value(fit, seed = 1), pats_select(fit, seed = 1)[1:6])
  })
  expect_identical(vapply(results, `[[`, integer(1), 1), 1:2)
  expect_identical(results[[2]][-1], results[[1]][-1])
})

test_that("a set's value is that of the fit tailored on it", {
  skip_on_cran()
  for (model in list(large, process_model("arms", 500), replace(clinic(), "blip", list(~ sex * site + age:site)))) {
    choice <- pats_select(fit_with(model), seed = 1)
    value <- pats_value(fit_with(model, tailor = attr(choice, "tailor")), seed = 1)
    expect_equal(choice$estimate[choice$selected], value$estimate[1])
  }
})

test_that("AVX-512 and AVX2 give the same replicates", {
  skip_on_cran()
  fit <- fit_with(process_model("arms", 300))
  replicates <- function(instructions) {
    withr::local_options(pats.instructions = instructions)
    pats_bootstrap(fit, 20, seed = 1)$inference$replicates
  }
  expect_identical(replicates("best"), replicates("avx2"))
})

test_that("an interrupt ends a value that would take hours, and R goes on", {
  skip_on_os("windows")
  skip_on_cran()
  script <- withr::local_tempfile(lines = c(
    "library(pats); d <- transform(pats_simulate(1e5), Z = rnorm(1e5))",
    "fit <- pats_ce_dwols(Y, A ~ X1 + Z, ~ X1 + Z, ~X1, ~X1, d)",
    "system(paste('(sleep 1; kill -INT', Sys.getpid(), ')'), wait = FALSE)",
    "cat(tryCatch(pats_value(fit, 1e5), interrupt = function(i) 'stopped'), nrow(pats_value(fit)))"
  ))
  output <- system2(file.path(R.home("bin"), "Rscript"), shQuote(script), TRUE, FALSE, timeout = 120)
  expect_identical(output, "stopped 5")
})

test_that("a long treatment model is glm()'s on any threads, also if its thinned rows are separated", {
  set.seed(1)
  n <- 70000
  d <- data.frame(x = rnorm(n), rare = +(seq_len(n) %% 3100 %in% 1:2))
  d$A <- rbinom(n, 1, plogis(d$x - 1))
  # One row in 31 starts the fit, and among those the rare patients are all treated.
  d$A[d$rare == 1 & seq_len(n) %% 31 == 1] <- 1
  d$Y <- d$x + d$A * d$x + rnorm(n)
  for (treatment in c(A ~ x, A ~ x + rare)) {
    fits <- lapply(1:2, function(threads) {
      withr::with_options(list(pats.threads = threads), ats_dwols(Y, treatment, ~x, ~x, d))
    })
    expect_within(fits[[1]]$stages[[1]]$propensity, fitted(glm(treatment, binomial, d, epsilon = 1e-14)), 1e-10)
    expect_identical(fits[[1]][c("coefficients", "sandwich")], fits[[2]][c("coefficients", "sandwich")])
  }
})

test_that("a long fit, whose designs are views of their columns, is the fit with stored designs", {
  skip_on_cran()
  withr::local_seed(1)
  # Twice these rows are enough for views. Their estimates are the same, and their variance is half.
  n <- 33000
  d <- data.frame(year = runif(n, 1990, 2020), z = rnorm(n), sex = rbinom(n, 1, 0.5), w = runif(n, 1, 2))
  d <- transform(d, a = rbinom(n, 1, plogis(z / 2)), arm = factor(sample(3, n, TRUE)), mg = rnorm(n, z))
  d$y <- d$z + d$a * (d$year - 2005) / 10 + (d$arm == 2) * d$z + d$mg - d$mg^2 + rnorm(n)
  x <- ~ I(year - 1900) + z + sex
  model <- list(outcome = ~y, treatment = a ~ z + sex, treatment_free = x, blip = x, tailor = ~z, variance = "sandwich")
  cases <- list(
    list(), list(method = "ce_gest", weights = ~w), list(method = "aipw_gest", treatment = arm ~ z, tailor = ~sex),
    list(method = "iptw_dwols", eligible = ~ z < 1), list(treatment = dose(mg) ~ z),
    list(treatment_free = ~ z + sex + year + I(year^2), blip = ~ z + year)
  )
  withr::local_options(pats.merge = FALSE)
  for (case in cases) {
    own <- replace(model, names(case), case)
    stored <- fit_with(own, data = d)
    viewed <- withr::with_options(list(pats.threads = 2), fit_with(own, data = rbind(d, d)))
    expect_within(coef(viewed), coef(stored), 1e-10)
    expect_equal(2 * vcov(viewed), vcov(stored), tolerance = 1e-9)
    expect_identical(vcov(withr::with_options(list(pats.threads = 1), fit_with(own, data = rbind(d, d)))), vcov(viewed))
  }
})

test_that("the core's linear predictor is R's, and it refuses columns that do not match", {
  columns <- unname(as.list(large$data[1:5]))
  expect_equal(core_linear_predictor(columns, 5:1 / 3), c(as.matrix(large$data[1:5]) %*% (5:1 / 3)))
  expect_error(core_linear_predictor(columns, 1:4), class = "pats_error")
  expect_error(core_linear_predictor(c(columns, 1), 1:6), class = "pats_error")
})
