# Every pair of options that the compatibility table allows meets in at least one fit, and each fit meets the main
# readers. A fit has many options at once, so a few dozen fits cover all the pairs.

# Two visits a patient. `total` is the patient's outcome, and `now` the visit's. The `seen` forms have drop-out.
long <- withr::with_seed(1, {
  n <- 400
  d <- data.frame(id = rep(1:n, each = 2), visit = 1:2, x = rbinom(2 * n, 1, 0.5), z = rnorm(2 * n))
  d <- transform(
    d, a = rbinom(2 * n, 1, plogis(z / 2)), arm = factor(sample(3, 2 * n, TRUE)), mg = rnorm(2 * n, 5 + z / 2),
    w = runif(n, 0.5, 2)[id], site = id %% 50, fit_for_it = runif(2 * n) < 0.85 | visit == 1 & id %% 10 > 0
  )
  d$now <- d$z + (d$a + (d$arm == 2)) * (2 * d$x - 1) + (d$x + 4) * d$mg / 4 - d$mg^2 / 8 + rnorm(2 * n)
  d <- transform(d, total = ave(now, id, FUN = sum), left = id %% 7 == 0)
  d <- transform(d, total_seen = replace(total, left, NA), now_seen = replace(now, left & visit == 2, NA))
  d <- transform(d, time = 1 + exp(total / 5) * rexp(n)[id], event = rbinom(n, 1, 0.8)[id], second = 1)
  transform(d, from = visit - 1, to = ifelse(visit == 1, 1, time), status = event * (visit == 2))
})
first <- long[long$visit == 1, ]
wide <- cbind(first, setNames(long[long$visit == 2, ], paste0(names(long), "2")), row.names = NULL)

# Each option's settings, with the features of the compatibility table that they switch on.
settings <- list(
  estimator = as.list(rlang::set_names(c("ce", "integrate", "iptw", "aipw", "ats", "crossfit"))),
  solver = list(dwols = NULL, gest = "gest"),
  layout = list(one = "one_stage", wide = "stages", staged = "stages", shared = "shared", each = "each"),
  treatment = list(binary = NULL, arms = "arms", dose = "dose"),
  rule = list(linear = NULL, tree = "tree", pruned = c("tree", "prune"), holdout = "tree"),
  follow_up = list(
    none = NULL, dropout = c("censoring", "ipcw"), augmented_dropout = c("censoring", "augmented"),
    horizon = c("censoring", "ipcw", "survival"), augmented_horizon = c("censoring", "augmented", "survival"),
    aft = c("censoring", "aft", "survival")
  ),
  weights = list(no = NULL, yes = NULL), cluster = list(no = NULL, yes = NULL),
  eligible = list(no = NULL, yes = "eligible"),
  maximize = list(yes = NULL, no = NULL), jackknife = list(no = NULL, yes = "jackknife"),
  threshold = list(no = NULL, yes = "threshold"), propensity = list(no = NULL, yes = "propensity"),
  target = list(no = NULL, yes = "target"), published = list(no = NULL, yes = "published")
)

# These are refused as the outcome is read, with advice that depends on the data.
refused_by_readers <- list(
  c("survival", "each"), c("aft", "stages"), c("aft", "shared"), c("one_stage", "eligible", "censoring")
)

is_allowed <- function(choice) {
  on <- unlist(Map(`[[`, settings[names(choice)], choice))
  on <- c(on, if (all(c("published", "stages") %in% on)) "published_stages")
  # A fully adaptive fit has no `tailor`, and a cross-fitted one has no solver, `target` or `pseudo_outcome`.
  lacking <- all(c("ats", "tree") %in% on) || ("crossfit" %in% on && any(c("gest", "target", "published") %in% on))
  !lacking && !any(refused_pairs(on)) && !any(vapply(refused_by_readers, function(x) all(x %in% on), logical(1)))
}

has_layout <- function(choice) {
  layouts <- if ("layout" %in% names(choice)) choice[["layout"]] else names(settings$layout)
  any(vapply(layouts, function(layout) is_allowed(replace(choice, "layout", layout)), logical(1)))
}

pairs_in <- function(choice) {
  named <- paste(names(choice), choice)
  outer(named, named, paste, sep = ", ")[upper.tri(diag(length(named)))]
}

allowed_pairs <- unlist(combn(names(settings), 2, simplify = FALSE, function(options) {
  choices <- expand.grid(lapply(settings[options], names), stringsAsFactors = FALSE)
  choices <- Filter(has_layout, lapply(split(choices, seq_len(nrow(choices))), unlist))
  setNames(choices, vapply(choices, pairs_in, character(1)))
}), recursive = FALSE)

# Starts from a pair that has not met, and sets each other option so that the most new pairs meet.
covering_choices <- function() {
  unmet <- names(allowed_pairs)
  choices <- list()
  while (length(unmet) > 0) {
    choice <- allowed_pairs[[unmet[1]]]
    for (option in sample(setdiff(names(settings), names(choice)))) {
      longer <- lapply(sample(names(settings[[option]])), function(setting) c(choice, setNames(setting, option)))
      longer <- lapply(Filter(has_layout, longer), function(x) x[intersect(names(settings), names(x))])
      choice <- longer[[which.max(vapply(longer, function(x) sum(pairs_in(x) %in% unmet), numeric(1)))]]
    }
    choices <- c(choices, list(choice))
    unmet <- setdiff(unmet, pairs_in(choice))
  }
  choices
}

follow_up_arguments <- function(follow_up, layout) {
  outcome <- if (layout == "each") "now" else "total"
  survival <- if (layout %in% c("one", "wide")) ~ survival::Surv(time, event) else ~ survival::Surv(from, to, status)
  start <- if (layout == "wide") list(NULL, ~second)
  z <- if (layout == "wide") list(~z, ~z2) else ~z
  switch(follow_up,
    none = list(outcome = outcome),
    dropout = list(outcome = paste0(outcome, "_seen"), censoring = dropout_weights(z)),
    augmented_dropout = list(outcome = paste0(outcome, "_seen"), censoring = dropout_augmented(z)),
    horizon = list(outcome = survival, censoring = censoring_weights(z, horizon = 4, start = start)),
    augmented_horizon = list(outcome = survival, censoring = censoring_augmented(z, horizon = 4, start = start)),
    aft = list(outcome = survival, censoring = censoring_aft())
  )
}

stage_arguments <- function(choice) {
  by_stage <- function(text, make = identity) {
    formulas <- lapply(c("", if (choice$layout == "wide") "2"), function(j) make(as.formula(gsub("#", j, text))))
    if (length(formulas) == 1) formulas[[1]] else formulas
  }
  holdout <- if (choice$rule == "holdout") 0.5
  tree <- function(formula) do.call(rule_tree, list(formula, prune = choice$rule == "pruned", holdout = holdout))
  treatment <- c(binary = "a#", arms = "arm#", dose = "dose(mg#, range = c(0, 10))")[[choice$treatment]]
  list(
    treatment = by_stage(paste(treatment, "~ x# + z#")), blip = by_stage("~ x# + z#"),
    tailor = if (choice$rule == "linear") by_stage("~ x#") else by_stage("~ x# + z#", tree),
    eligible = if (choice$eligible == "yes") by_stage("~ fit_for_it#")
  )
}

fit_choice <- function(choice) {
  given <- function(option, value) if (choice[[option]] == "yes") value
  known <- if (choice$treatment == "arms") c(1, 1, 1) / 3 else 0.5
  model <- c(stage_arguments(choice), follow_up_arguments(choice$follow_up, choice$layout), list(
    data = switch(choice$layout, one = first, wide = wide, long),
    visits = switch(choice$layout,
      staged = by_visit(~id, ~visit), shared = by_visit(~id, ~visit, shared = TRUE),
      each = by_visit(~id, ~visit, total = "each")
    ),
    weights = given("weights", ~w), cluster = given("cluster", ~site), maximize = choice$maximize == "yes",
    variance = given("jackknife", "jackknife"), threshold = given("threshold", 0.2),
    propensity = given("propensity", if (choice$layout == "wide") list(known, known) else known),
    target = given("target", first[1:100, c("x", "z")]), pseudo_outcome = given("published", "published")
  ))
  model <- Filter(Negate(is.null), model)
  if (choice$estimator != "crossfit") {
    return(fit_with(model, treatment_free = model$blip, method = paste0(choice$estimator, "_", choice$solver)))
  }
  names(model)[names(model) == "blip"] <- "covariates"
  quietly(do.call(pats_crossfit, c(model, list(learner = learner_glm(), folds = 2, seed = 1))))
}

readers <- list(
  summary = function(fit) capture.output(summary(fit), fit), tidy = tidy, glance = glance, augment = augment,
  predict = function(fit) predict(fit, long[1:4, ], 1, interval = "confidence"),
  effects = pats_effects, means = function(fit) pats_effects(fit, scale = "mean"), balance = pats_balance,
  anova = anova, check_blip = pats_check_blip, sensitivity = function(fit) capture.output(pats_sensitivity(fit)),
  value = function(fit) capture.output(pats_value(fit, 2, seed = 1)),
  budget = function(fit) capture.output(plot(print(pats_value(fit, 2, seed = 1, budget = 0.3)))),
  select = function(fit) pats_select(fit, folds = 2, seed = 1, max_size = 1),
  bootstrap = function(fit) confint(pats_bootstrap(fit, 8, seed = 1)), plot = plot
)

# NULL if the code runs, or is refused by the compatibility table; otherwise the error's message.
fault_in <- function(code) {
  tryCatch(
    {
      quietly(code)
      NULL
    },
    error = function(e) if (!isTRUE(grepl("does not work with", e$problem))) conditionMessage(e)
  )
}

test_that("every allowed pair of options gives a fit that the main readers can read", {
  skip_on_cran()
  skip_if_not_installed("survival")
  withr::local_pdf(NULL)
  withr::local_seed(1)
  choices <- covering_choices()
  expect_setequal(unlist(lapply(choices, pairs_in)), names(allowed_pairs))
  for (choice in choices) {
    fit <- tryCatch(fit_choice(as.list(choice)), error = identity)
    faults <- if (inherits(fit, "error")) {
      c(fit = conditionMessage(fit))
    } else {
      unlist(lapply(readers, function(read) fault_in(read(fit))))
    }
    expect_null(faults, label = paste("The faults with", toString(paste(names(choice), choice))))
  }
})
