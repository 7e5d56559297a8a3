all_methods <- paste0(rep(c("ce", "integrate", "iptw", "ats"), each = 2), c("_dwols", "_gest"))

# pats() on a list of arguments, some of them replaced.
fit_with <- function(model, ..., quiet = TRUE) {
  changes <- list(...)
  model[names(changes)] <- changes
  if (isTRUE(startsWith(c(model$method, "")[1], "ats"))) {
    model$tailor <- NULL
  }
  if (quiet) quietly(do.call(pats, model)) else do.call(pats, model)
}

reference_with <- function(model, ...) {
  model <- c(model[setdiff(names(model), ...names())], list(...))
  if (startsWith(model$method, "ats")) {
    model$tailor <- NULL
  }
  do.call(reference_fit, model)
}

# Random coefficients, covariate types and formulas.
random_design <- function(stages, n = 400, discrete = FALSE) {
  d <- data.frame(y = rnorm(n), w = runif(n, 0.5, 2), count = sample(3, n, TRUE), family = sample(n %/% 4, n, TRUE))
  model <- list(outcome = "y")
  a <- 0
  for (j in seq_len(stages)) {
    names <- paste0(c("t", "g", "m", "a"), j)
    t <- rbinom(n, 1, 0.4 + 0.2 * a)
    g <- factor(sample(c("low", "mid", "high")[seq_len(3 - discrete)], n, TRUE))
    m <- if (discrete) rbinom(n, 1, 0.4 + 0.2 * t) else rnorm(n, 0.5 * t + 0.5 * a)
    x <- cbind(1, t, as.integer(g) - 2, m)
    a <- rbinom(n, 1, plogis(drop(x %*% runif(4, -0.4, 0.4))))
    d$y <- d$y + drop(x %*% rnorm(4)) + a * drop(x %*% rnorm(4)) + 0.3 * m^2
    d[names] <- list(t, g, m, a)
    earlier <- if (j > 1 && !discrete && runif(1) < 0.5) paste0("a", j - 1)
    modifiers <- c(names[1:3], earlier, if (runif(1) < 0.5) paste0(names[1], ":", names[3]))
    model$treatment[[j]] <- reformulate(c(names[1:3], earlier), names[4], env = baseenv())
    model$treatment_free[[j]] <- reformulate(c(modifiers, if (j > 1) paste0("m", j - 1)), env = baseenv())
    model$blip[[j]] <- reformulate(modifiers, env = baseenv())
    model$tailor[[j]] <- reformulate(c(names[1], if (runif(1) < 0.7) names[2], earlier), env = baseenv())
  }
  c(model, list(data = d))
}

# A small one-stage study, the same on every call.
clinic <- function(n = 300) {
  withr::local_seed(11)
  d <- data.frame(
    age = round(rnorm(n, 60, 10), 1), sex = rbinom(n, 1, 0.5), marker = rnorm(n),
    site = factor(sample(c("east", "north", "west"), n, TRUE))
  )
  d$a <- rbinom(n, 1, plogis(0.03 * (d$age - 60) + 0.5 * d$marker))
  d$y <- 0.02 * d$age + d$marker + d$a * (-0.5 + 1.2 * d$sex + 0.5 * d$marker + 0.05 * (d$age - 60)) + rnorm(n)
  d$time <- exp(d$y / 4)
  d$event <- rbinom(n, 1, plogis(1 + 0.4 * d$marker))
  list(
    outcome = "y", treatment = a ~ age + marker + site, treatment_free = ~ age + sex + marker + site,
    blip = ~ age + sex + marker + site, tailor = ~ sex + site, data = d
  )
}

# `model` with columns of its data replaced or added.
with_columns <- function(model, ...) {
  model$data <- do.call(transform, c(list(model$data), eval(substitute(alist(...)))), envir = parent.frame())
  model
}

two_stage <- function(n = 300) {
  withr::local_seed(12)
  c(paper_two_stage$model, list(data = pats_simulate(n, stages = 2)))
}

reference_cases <- function() {
  cases <- new.env()
  sys.source(testthat::test_path("fixtures", "cases.R"), cases, chdir = TRUE)
  cases
}

rotterdam_model <- function() {
  cases <- reference_cases()
  c(cases$rotterdam, list(censoring = censoring_weights(cases$rotterdam_censoring, "logistic", truncate = 0.999)))
}

# The rows of replicate `index` of a bootstrap.
resampled_rows <- function(fit, index, stream = "first", size = fit$inference$m, ...) {
  run <- core_run(fit$inference$seed, size, index, index - 1, stream = stream, ...)
  counts <- core_resample_counts(run, unit_count(fit))
  rep(seq_len(nobs(fit)), if (is.null(fit$input$cluster)) counts else counts[fit$input$cluster + 1])
}

# Every element within an absolute distance; expect_equal() averages.
expect_within <- function(object, expected, distance, label = NULL) {
  testthat::expect_identical(length(object), length(expected))
  testthat::expect_lt(max(abs(unname(object) - unname(expected))), distance, label = label)
}

expect_same_fit <- function(object, expected) {
  expect_within(coef(object), coef(expected), 1e-9)
  expect_within(vcov(object), vcov(expected), 1e-9)
}

# Pins the first condition's class and message.
expect_report <- function(code, class) {
  condition <- tryCatch(code, condition = identity)
  testthat::expect_s3_class(condition, sub("^(pats_[a-z]+)_.*", "\\1", class))
  testthat::expect_s3_class(condition, class)
  testthat::expect_snapshot_output(cat(conditionMessage(condition)), cran = TRUE)
}

# What a user can get from a fit, to compare across versions.
read_everything <- function(fit, newdata) {
  stage <- length(fit$stages)
  # The fixtures hold the percentile intervals of every bootstrap.
  type <- if (!is.null(fit$inference)) "percentile"
  blip <- quietly(predict(fit, newdata, stage, interval = "confidence"))
  if (isTRUE(fit$inference$m < unit_count(check_fit(fit)))) {
    blip[, 2:3] <- as.matrix(pats_effects(fit, newdata, stage, type = type)[c("conf.low", "conf.high")])
  }
  quietly(list(
    coef = coef(fit), full = coef(fit, which = "full"), vcov = vcov(fit), confint = confint(fit, type = type),
    treatment = predict(fit, newdata, stage), blip = blip,
    residuals = residuals(fit, stage), effects = pats_effects(fit)$estimate, balance = pats_balance(fit)$smd_before,
    value = pats_value(fit, seed = 1)$estimate, replicates = pats_bootstrap(fit, 10, seed = 1)$inference$replicates
  ))
}

# A process of fixtures/processes.R as arguments of pats(), with `n` patients drawn.
process_model <- function(name, n, ..., seed = 1) {
  process <- shared_processes()[[paste0(name, "_process")]]
  model <- c(process[c("treatment", "treatment_free", "blip", "tailor")], outcome = ~Y)
  if (name == "dose") {
    model$treatment <- dose(D, range = c(0, 10)) ~ X + Z
  } else if (name == "dropout") {
    model$censoring <- dropout_weights(process$censoring)
  } else if (name == "survival") {
    model$outcome <- ~ survival::Surv(time, event)
    model$censoring <- censoring_weights(process$censoring, horizon = 5, start = list(NULL, ~start2))
  }
  c(model, list(data = withr::with_seed(seed, process$draw(n, ...))))
}

# Fits a case of fixtures/extension-cases.R by each method that has reference values.
expect_reference_values <- function(case, methods = NULL) {
  expected <- read.csv(testthat::test_path("fixtures", "extension-expected.csv"))
  expected <- expected[expected$case == case, ]
  model <- withr::with_preserve_seed(shared_processes()$extension_case(case))
  for (method in methods %||% intersect(all_methods, expected$method)) {
    fit <- fit_with(model, method = method, variance = "sandwich")
    expect_within(coef(fit), expected$estimate[expected$method == method], 1e-7, label = paste(case, method))
  }
}

# Each of a few replicates is the fit of its own resample.
expect_fresh_replicates <- function(model, ...) {
  fit <- quietly(pats_bootstrap(fit_with(model, ..., variance = "sandwich"), 10, seed = 1))
  for (index in c(1, 10)) {
    fresh <- fit_with(model, ..., variance = "sandwich", subset = fit$rows[resampled_rows(fit, index)])
    expect_within(fit$inference$replicates[index, ], coef(fresh), 1e-6, label = fit$method)
  }
}

# Everything that reads a fit runs, and every picture draws.
expect_readable <- function(fit) {
  withr::local_pdf(NULL)
  quietly({
    testthat::expect_output(print(summary(fit)), "Rule: ")
    tables <- list(pats_effects(fit), pats_balance(fit), pats_value(fit, seed = 1), tidy(fit), glance(fit))
    testthat::expect_true(all(is.finite(c(tables[[1]]$conf.low, tables[[2]]$smd_after, tables[[3]]$std.error))))
    testthat::expect_identical(sum(pats_select(fit, seed = 1, max_size = 1)$selected), 1L)
    fit <- pats_adaptive_bootstrap(fit, 20, 20, seed = 1)
    for (j in seq_along(fit$stages)) {
      testthat::expect_identical(nrow(augment(fit, stage = j)), nobs(fit))
      for (type in c("blip", "overlap", "balance", "residuals", "bootstrap")) plot(fit, type, j)
      if (!is.null(fit$censoring$weight)) plot(fit, "weights", j)
      if (requireNamespace("ggplot2", quietly = TRUE)) ggplot2::ggplot_build(ggplot2::autoplot(fit, stage = j))
    }
  })
}

local_workers <- function(env = parent.frame()) {
  testthat::skip_if_not_installed("future")
  withr::local_options(parallelly.availableCores.fallback = 2, mc.cores = 2, .local_envir = env)
  old <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(old), env)
}

# A trial with two treatments, a dose, and relapse competing with death. Treatment `A` only kills.
cohort <- function(seed, n = 2000) {
  withr::local_seed(seed)
  d <- data.frame(X = rbinom(n, 1, 0.5), Z = rnorm(n), A = rbinom(n, 1, 0.5), A2 = rbinom(n, 1, 0.5))
  d$mg <- runif(n, 0, 10)
  d$Y <- d$A * (2 * d$X - 1) + rnorm(n)
  d$drug <- factor(d$A, 0:1, c("placebo", "active"))
  relapse <- rexp(n, 0.04)
  death <- rexp(n, 0.03 * exp(2 * d$A))
  end <- runif(n, 0, 90)
  d$t <- pmin(relapse, death, end)
  d$what <- ifelse(d$t == end, "ongoing", ifelse(d$t == relapse, "relapse", "death"))
  cbind(d, ev = d$what != "ongoing", marker = d$X)
}

# The arguments of a fit of `many_visits()`, with that study's `truth`.
visits_model <- function(n = 300, most = 4, shared = TRUE, ...) {
  model <- shared_processes()$many_visits(n, most, ...)$arguments
  c(model, list(visits = by_visit(~id, ~visit, shared = shared)))
}

# Long data laid out wide: `x` at visit 2 is `x2`, and `came2` says whether there was one.
laid_wide <- function(long, constant) {
  long$came <- TRUE
  varying <- setdiff(names(long), c("id", "visit", constant))
  wide <- reshape(long, direction = "wide", idvar = "id", timevar = "visit", sep = "", v.names = varying)
  came <- startsWith(names(wide), "came")
  wide[came] <- lapply(wide[came], `%in%`, TRUE)
  wide[order(wide$id), ]
}

# A formula for each visit, from text in which `#` stands for its number.
each_visit <- function(text, visits = 3) {
  lapply(seq_len(visits), function(j) as.formula(gsub("#", j, text[min(j, length(text))])))
}
