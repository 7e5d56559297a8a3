# Two visits a patient, with a treatment of each kind.
visits <- withr::with_seed(1, {
  d <- data.frame(id = rep(1:200, each = 2), visit = 1:2, x = rbinom(400, 1, 0.5), z = rnorm(400))
  d <- transform(d, a = rbinom(400, 1, plogis(z / 2)), arm = factor(sample(3, 400, TRUE)), mg = rnorm(400, 5 + z / 2))
  d$y <- ave(d$z + d$a * (2 * d$x - 1) + (d$x + 4) * d$mg - d$mg^2 / 2 + rnorm(400), d$id, FUN = sum)
  transform(d, seen = replace(y, id %% 7 == 0, NA), time = exp(y / 20), event = +(id %% 5 != 0))
})

one_stage <- list(
  outcome = "y", treatment = a ~ x + z, treatment_free = ~ x + z, blip = ~ x + z, tailor = ~x,
  data = visits[visits$visit == 1, ], method = "ce_dwols"
)
two_stages <- list(data = visits, visits = by_visit(id, visit))
published <- list(pseudo_outcome = "published")
dosed <- list(treatment = dose(mg, range = c(0, 10)) ~ x + z)
leaving <- function(censoring) list(outcome = "seen", censoring = censoring)

# How to switch each feature on: by arguments that replace those of `one_stage`, or by a function of the fit.
switches <- list(
  ce = list(method = "ce_dwols"), integrate = list(method = "integrate_dwols"), iptw = list(method = "iptw_dwols"),
  aipw = list(method = "aipw_dwols"), ats = list(method = "ats_dwols", tailor = NULL), gest = list(method = "ce_gest"),
  crossfit = list(method = "crossfit"),
  shared = list(data = visits, visits = by_visit(id, visit, shared = TRUE)),
  target = list(target = one_stage$data[1:100, c("x", "z")]),
  one_stage = list(), stages = two_stages, published = published, published_stages = c(two_stages, published),
  censoring = leaving(dropout_weights(~z)), ipcw = leaving(dropout_weights(~z)),
  augmented = leaving(dropout_augmented(~z)), uncorrected = leaving(dropout_weights(~z, corrected = FALSE)),
  aft = list(outcome = ~ survival::Surv(time, event), censoring = censoring_aft()),
  dose = dosed, only_doses = dosed, arms = list(treatment = arm ~ x + z),
  tree = list(tailor = rule_tree(~x)), prune = list(tailor = rule_tree(~x, prune = TRUE)),
  threshold = list(threshold = 1), propensity = list(propensity = 0.5),
  bootstrap = function(fit) pats_bootstrap(fit, 10), jackknife = function(fit) confint(fit, type = "jackknife"),
  check_blip = pats_check_blip, value = pats_value, select = pats_select, sensitivity = pats_sensitivity,
  threshold_plot = function(fit) plot(fit, "threshold"), means = function(fit) pats_effects(fit, scale = "mean"),
  embedded = function(fit) pats_value(fit, rules = "embedded"), budget = function(fit) pats_value(fit, budget = 0.2)
)

# Fits with the features that are `on` and any further `arguments`, and puts the fit to the uses among the features.
run_with <- function(on, arguments = list()) {
  stopifnot("A feature has no switch." = on %in% names(switches))
  changes <- c(do.call(c, unname(Filter(is.list, switches[on]))), arguments)
  model <- Filter(Negate(is.null), replace(one_stage, names(changes), changes))
  fit <- if (model$method == "crossfit") {
    model[c("method", "treatment_free", "blip")] <- NULL
    do.call(pats_crossfit, c(model, list(covariates = ~ x + z, learner = learner_glm(), seed = 1)))
  } else {
    do.call(pats, model)
  }
  for (use in Filter(is.function, switches[on])) use(fit)
  fit
}

# The value of `code`, and the messages that it gave about ignored arguments.
with_ignored <- function(code) {
  ignored <- list()
  value <- quietly(withCallingHandlers(code, pats_message_ignored = function(m) ignored <<- c(ignored, list(m))))
  list(value = value, ignored = ignored, arguments = vapply(ignored, `[[`, character(1), "argument"))
}

test_that("every feature has a switch, and works alone", {
  skip_if_not_installed("survival")
  withr::local_pdf(NULL)
  expect_setequal(names(switches), names(features))
  for (name in names(switches)) {
    expect_s3_class(quietly(run_with(name)), "pats")
  }
})

test_that("a call reaches every refusal, which names both features and a remedy", {
  skip_if_not_installed("survival")
  withr::local_pdf(NULL)
  for (row in split(as.data.frame(refusals), seq_along(refusals$first))) {
    pair <- c(row$first, row$second)
    label <- paste(pair, collapse = " with ")
    error <- tryCatch(quietly(run_with(pair)), error = identity)
    expect_identical(class(error)[1], paste0("pats_error_", row$class), label = label)
    words <- paste0(features[[pair[1]]], " does not work with ", features[[pair[2]]], ": ", row$reason)
    expect_match(tolower(toString(error$problem)), tolower(words), fixed = TRUE, label = label)
    expect_identical(sub("cut[(][^,]*,", "cut(<dose>,", error$remedy[1]), row$remedy, label = label)
  }
})

# For each idle argument: how it is `given`, and the features with which it `matters`.
idle_cases <- list(
  tailor = list(given = list(tailor = ~1), matters = "ce"),
  density = list(given = list(density = "marginal"), matters = "integrate"),
  partial_treatment = list(given = list(partial_treatment = a ~ 1), matters = "iptw"),
  balance = list(given = list(balance = "iptw"), matters = "ce"),
  pseudo_outcome = list(given = published, matters = "stages"),
  truncate = list(
    given = list(treatment = dose(mg, range = c(0, 10), truncate = 0.9) ~ x + z), needs = "dose", matters = "ce"
  )
)

test_that("an idle argument is reported once, and changes nothing", {
  expect_setequal(names(idle_cases), names(idle_arguments))
  for (name in names(idle_arguments)) {
    case <- idle_cases[[name]]
    for (feature in idle_arguments[[name]]$beside) {
      # At one stage, `pseudo_outcome` would be idle whatever the estimator.
      on <- c(feature, case$needs, if (name == "pseudo_outcome" && feature != "one_stage") "stages")
      label <- paste(name, "with", feature)
      given <- with_ignored(run_with(on, case$given))
      plain <- with_ignored(run_with(on))
      expect_identical(given$arguments, name, label = label)
      expect_match(
        conditionMessage(given$ignored[[1]]), paste0("`", name, "` is ignored with ", features[[feature]]), fixed = TRUE
      )
      expect_identical(plain$arguments, character(), label = label)
      expect_equal(coef(given$value), coef(plain$value), tolerance = 1e-12, label = label)
    }
  }
})

test_that("the same argument is not reported where it changes the fit", {
  for (name in names(idle_cases)) {
    case <- idle_cases[[name]]
    on <- c(case$matters, case$needs)
    given <- with_ignored(run_with(on, case$given))
    expect_identical(given$arguments, character(), label = name)
    expect_false(isTRUE(all.equal(coef(given$value), coef(quietly(run_with(on))))), label = name)
  }
})

test_that("PATS() is silent about the arguments that it supplies", {
  ignored <- function(...) {
    with_ignored(PATS("y", ~x, ~ x + z, a ~ x, a ~ x + z, ~ x + z, one_stage$data, ...))$arguments
  }
  for (method in c("ce dwols", "ce gest", "iptw dwols", "iptw gest")) {
    expect_identical(ignored(method = method), character(), label = method)
  }
  expect_identical(ignored(method = "ce gest", weight = "iptw"), "balance")
})

test_that("update() is silent about the old defaults that it supplies", {
  fit <- saved_fits(1)[[1]]$fit
  expect_length(fit$stages, 1)
  expect_identical(with_ignored(update(fit))$arguments, character())
  expect_identical(with_ignored(update(fit, pseudo_outcome = "published"))$arguments, "pseudo_outcome")
})
