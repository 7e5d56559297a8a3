# Unshared visits are the same data laid out wide.

three_visits <- function(n = 300) {
  visits_model(n, 3, shared = FALSE)
}

wide_model <- function(long, constant = "Y") {
  x <- c("symptom# + lab#", "symptom# + lab# + before#")
  list(
    outcome = ~Y, treatment = each_visit(paste("A# ~", x)), treatment_free = each_visit(paste("~", x)),
    blip = each_visit("~ symptom# + lab#"), tailor = each_visit("~symptom#"), data = laid_wide(long, constant),
    eligible = each_visit("~came#")
  )
}

expect_same_fit <- function(long, wide) {
  expect_within(coef(long), coef(wide), 1e-10)
  expect_within(vcov(long), vcov(wide), 1e-10)
}

test_that("every estimator gives the wide fit, in any order of the rows", {
  skip_on_cran()
  set.seed(1)
  model <- three_visits()
  wide <- wide_model(model$data)
  model$data <- model$data[sample(nrow(model$data)), ]
  for (method in c("ce_dwols", "iptw_gest", "aipw_dwols", "ats_gest")) {
    expect_same_fit(fit_with(model, method = method), fit_with(wide, method = method))
  }
  fits <- lapply(list(model, wide), fit_with)
  expect_equal(pats_value(fits[[1]], seed = 1)$estimate, pats_value(fits[[2]], seed = 1)$estimate)
  replicates <- lapply(fits, function(fit) unname(pats_bootstrap(fit, 10, seed = 1)$inference$replicates))
  expect_equal(replicates[[1]], replicates[[2]])
  expect_named(coef(fits[[1]], 2), c("A.stage2", "A.stage2:symptom"))
  learnt <- lapply(list(model, wide), function(own) {
    names(own)[names(own) == "treatment_free"] <- "covariates"
    quietly(do.call(pats_crossfit, c(own[names(own) != "blip"], list(learner = learner_glm(), folds = 2, seed = 1))))
  })
  expect_same_fit(learnt[[1]], learnt[[2]])
  trees <- fit_with(model, tailor = rule_tree(~symptom, 1, holdout = 0.5))
  expect_same_fit(trees, fit_with(wide, tailor = lapply(wide$tailor, rule_tree, 1, holdout = 0.5)))
})

test_that("eligibility, propensities, weights and clusters are read by row", {
  skip_on_cran()
  set.seed(2)
  model <- three_visits(400)
  d <- transform(model$data, w = 1 + id %% 3, site = id %% 50, p = plogis(-0.5 + before + 0.5 * symptom + 0.5 * lab))
  wide <- wide_model(d, c("Y", "w", "site"))
  d$w[d$visit > 1] <- NA
  expect_same_fit(
    fit_with(model, data = d, weights = ~w, cluster = ~site, propensity = ~p, eligible = ~ previous(lab) < 1),
    fit_with(
      wide,
      weights = ~w, cluster = ~site, propensity = each_visit("~p#"),
      eligible = list(NULL, ~ came2 & lab1 < 1, ~ came3 & lab2 < 1)
    )
  )
})

test_that("drop-out is that of the wide fit, with or without rows for the missed visits", {
  skip_on_cran()
  set.seed(3)
  model <- three_visits(600)
  d <- leaving_visits(model$data)
  wide <- wide_model(d)
  wide$eligible <- each_visit("~ came# | is.na(Y)")
  missed <- transform(subset(d, is.na(Y) & !duplicated(id, fromLast = TRUE)), visit = visit + 1, A = NA, lab = NA)
  for (maker in c(dropout_weights, dropout_augmented)) {
    expected <- fit_with(wide, censoring = maker(each_visit("~ lab# + A#")))
    expect_same_fit(fit_with(model, data = d, censoring = maker(~ lab + A)), expected)
    expect_same_fit(fit_with(model, data = rbind(d, missed), censoring = maker(~ lab + A)), expected)
  }
})

test_that("intervals, or times and starts, give the wide fit of survival", {
  skip_on_cran()
  skip_if_not_installed("survival")
  set.seed(4)
  d <- dying_visits(700, 4)
  d <- transform(d, time = ave(stop, id, FUN = max), died = ave(event, id, FUN = max))
  x <- ~ symptom + lab
  model <- list(
    treatment = A ~ lab, treatment_free = x, blip = x, tailor = ~symptom, data = d, visits = by_visit(id, visit)
  )
  wide <- list(
    outcome = ~ Surv(time, died), treatment = each_visit("A# ~ lab#"), tailor = each_visit("~symptom#"),
    data = laid_wide(d, c("time", "died"))
  )
  wide$blip <- wide$treatment_free <- each_visit("~ symptom# + lab#")
  for (maker in c(censoring_weights, censoring_augmented)) {
    starts <- list(NULL, ~start2, ~start3)
    expected <- fit_with(wide, censoring = maker(each_visit("~ lab# + A#"), horizon = 3, start = starts))
    intervals <- maker(~ lab + A, horizon = 3)
    expect_same_fit(fit_with(model, outcome = ~ Surv(start, stop, event), censoring = intervals), expected)
    expect_same_fit(fit_with(model, outcome = ~ Surv(start + id, stop + id, event), censoring = intervals), expected)
    timed <- maker(~ lab + A, horizon = 3, start = ~start)
    expect_same_fit(fit_with(model, outcome = ~ Surv(time, died), censoring = timed), expected)
  }
})

test_that("patients censored at a scheduled visit are stood in for by those who came", {
  skip_if_not_installed("survival")
  set.seed(5)
  d <- dying_visits(2000, 2, lost = 1e-9)
  missed <- d$id[d$visit == 2 & runif(nrow(d)) < 0.4]
  d <- d[!(d$visit == 2 & d$id %in% missed), ]
  ends <- d[!duplicated(d$id, fromLast = TRUE), ]
  by_hand <- summary(survival::survfit(survival::Surv(stop, event) ~ 1, ends), 2)$surv
  for (shared in c(FALSE, TRUE)) {
    for (maker in c(censoring_weights, if (!shared) censoring_augmented)) {
      fit <- quietly(ats_dwols(
        Surv(start, stop, event), A ~ 1, ~1, ~1, d,
        visits = by_visit(id, visit, shared), censoring = maker(~1, "km", horizon = 2, scale = "survival")
      ))
      value <- quietly(pats_value(fit, seed = 1))
      expect_equal(value$estimate[value$strategy == "observed care"], by_hand, tolerance = 0.002)
    }
  }
})

test_that("results come back as long rows", {
  skip_on_cran()
  set.seed(6)
  model <- three_visits()
  d <- model$data[sample(nrow(model$data)), ]
  fit <- fit_with(model, data = d, blip = ~ symptom + lab + previous(A), tailor = ~ symptom + previous(A))
  beta <- lapply(1:3, function(j) c(coef(fit, j), 0)[1:3])
  by_hand <- unname(rowSums(cbind(1, d$symptom, d$before) * do.call(rbind, beta)[d$visit, ]))
  expect_equal(predict(fit, type = "blip"), by_hand)
  expect_equal(predict(fit, d, type = "blip"), by_hand)
  expect_equal(predict(fit, d, interval = "confidence")[, "fit"], by_hand)
  expect_equal(predict(fit, d), +(by_hand > 0))
  sorted <- order(d$id, d$visit)
  expect_equal(augment(fit, d[sorted, ])$.blip, by_hand[sorted])
  expect_equal(augment(fit, newdata = d)[c(".blip", ".stage")], augment(fit, d)[c(".blip", ".stage")])
  expect_equal(augment(fit, stage = 2)$.blip, replace(by_hand, d$visit != 2, NA))
  expect_equal((fitted(fit) + residuals(fit))[d$visit == 3], d$Y[d$visit == 3])
  value <- pats_value(fit, seed = 1, rules = list(a = ~ previous(lab) > 0, b = ~ previous(A), c = ~before))
  expect_equal(value$estimate[7], value$estimate[8])
  expect_equal(coef(quietly(update(fit, tailor = ~ . - previous(A)))), coef(quietly(update(fit, tailor = ~symptom))))
  expect_s3_class(quietly(update(fit, tailor = attr(pats_select(fit, seed = 1), "tailor"))), "pats")

  late <- d[d$visit == 3, ][1, ]
  expect_warning(expect_equal(predict(fit, late), NA_real_), "no earlier row", class = "pats_warning_visits")
  late$`previous(A)` <- late$before
  expect_equal(predict(fit, late, type = "blip"), by_hand[d$visit == 3][1])
  expect_warning(predict(fit, replace(late, "visit", 9)), "no stage", class = "pats_warning_visits")
  expect_error(predict(fit, late["symptom"]), "`id`", class = "pats_error_unknown_column")
})

test_that("a visit at which nobody is eligible can be left out, as its error says", {
  skip_on_cran()
  set.seed(7)
  model <- three_visits()
  model$treatment <- A ~ lab + previous(A)
  model$eligible <- ~ visit > 1
  expect_error(fit_with(model), "that visit out with `subset`", class = "pats_error_empty")
  fit <- fit_with(model, subset = ~ visit > 1)
  second <- model$data[model$data$visit == 2, ]
  expected <- fitted(glm(A ~ lab + before, binomial, second, epsilon = 1e-13))
  expect_within(fit$stages[[1]]$propensity, expected, 1e-8)
})

test_that("where treatment starts once, drop-out warns once a stage, and not of the ineligible's constant terms", {
  skip_on_cran()
  set.seed(8)
  d <- data.frame(id = rep(1:1500, each = 4), visit = 1:4, x = rep(rnorm(1500), each = 4))
  d$A <- ave(rbinom(6000, 1, 0.25), d$id, FUN = cummax)
  d$Y <- ave(d$A + rnorm(6000), d$id)
  leaves <- rbinom(6000, 1, ifelse(d$visit == 4, plogis(4 * d$x - 2), 0.1))
  d$Y[ave(leaves, d$id, FUN = sum) > 0] <- NA
  d <- d[ave(leaves, d$id, FUN = cumsum) - leaves == 0, ]
  said <- capture_warnings(suppressMessages(pats_ce_dwols(
    Y, A ~ x, ~x, ~x, ~x, d,
    visits = by_visit(id, visit), subset = visit > 1, eligible = previous(A) == 0, censoring = dropout_weights(~ A + x)
  )))
  # The last visit has no decision for those who started earlier, so it belongs to their earlier stages.
  warned <- sub("`censoring`.*", "", grep("under 2%", said, value = TRUE))
  expect_gt(length(warned), 0)
  expect_equal(warned, unique(warned))
  expect_length(grep("dropped", said), 0)
})

test_that("a sparse stage suggests sharing, and a skipped visit is pointed out", {
  skip_on_cran()
  set.seed(7)
  model <- three_visits(100)
  d <- model$data
  expect_error(fit_with(model, data = transform(d, A = A * (visit < 3))), "Stage 3.*shared = TRUE")
  skipped <- d$id[d$visit == 3][1]
  model$data <- d[!(d$id == skipped & d$visit == 2), ]
  expect_warning(suppressMessages(do.call(pats, model)), paste("patient", skipped), class = "pats_warning_visits")
})
