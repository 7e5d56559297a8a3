#' Run a simulation study of the estimators
#'
#' `pats_study()` fits the chosen estimators to many simulated data sets. It reports their bias, standard deviation and
#' confidence interval coverage, and how often their rules recommend the right treatment. Use it to reproduce the
#' simulations of Talbot, Moodie and Diorio (2022), called "the paper" below, or, with a data generator of your own, to
#' plan the sample size of a study.
#'
#' @details
#' The quantities estimated are the coefficients of the *partial blip*, which is the causal effect of a stage's
#' treatment given the tailoring variables alone.
#'
#' As in the paper, the fully adaptive methods (`"ats_*"`) are fitted with `tailor` in place of `blip`. They show the
#' bias that arises when the other effect modifiers are simply left out of the model.
#'
#' Each scenario starts from `seed`, and draws its data sets one after another, for each sample size in turn. With
#' `seed = 37193179`, `n = c(100, 1000, 10000)` and 1,000 replications, the data sets are the same as the paper's. The
#' data are always drawn in the calling R process, so neither `parallel` nor `block_size` changes a result.
#'
#' @param methods `NULL` for the paper's eight estimators, or a character vector of values of `method` in [pats()].
#' @param scenarios Whole numbers from 1 to 3: the scenarios of [pats_simulate()] to run.
#' @param n Whole numbers: the sample sizes.
#' @param stages A whole number, 1 or 2: the number of stages in those scenarios.
#' @param replications A whole number, at least 2: the number of data sets for each scenario and sample size.
#' @param ... Must be empty.
#' @param generator `NULL`, or a function that takes a sample size `n` and returns a data frame. It is used in place of
#'   `scenarios` and `stages`, and you must then give `truth` and `model`.
#' @param truth `NULL` for the paper's scenarios, or a numeric vector of the true partial blip coefficients, named as
#'   [coef.pats()] names them. The true rule is taken to be the one that these coefficients give.
#' @param model A named list of arguments for [pats()], other than `data` and `method`. Refer to columns by strings or
#'   formulas. For the paper's scenarios, each entry replaces the corresponding argument of the paper's models, which at
#'   two stages have `pseudo_outcome = "published"`.
#' @param coverage A string: the confidence intervals whose coverage to estimate. It is `"none"`; a `variance` of
#'   [pats()] (`"auto"`, `"sandwich"` or `"jackknife"`); `"bootstrap"`, for [pats_bootstrap()]; or `"adaptive"`, for
#'   [pats_adaptive_bootstrap()].
#' @param level A number between 0 and 1: the confidence level of the intervals.
#' @param B,B2 Whole numbers: the number of replicates of each bootstrap, and the number of inner replicates of the
#'   adaptive bootstrap.
#' @param type `NULL` or a string: the kind of bootstrap interval, `"percentile"`, `"basic"` or `"wald"`. The default is
#'   the same as in [confint.pats()]. The paper uses `"percentile"`.
#' @param checkpoint `NULL`, or a string: the path of a folder in which each finished block of data sets is saved. If
#'   the study is interrupted, the same call with the same `seed` resumes from the saved blocks. A block is reused only
#'   if its data and settings are unchanged.
#' @param block_size A whole number: the number of data sets in a block.
#' @param threads `NULL` or a whole number: the number of threads for each bootstrap.
#' @param parallel A string. `"future"` sends the blocks to the workers of [future::plan()]. `"threads"` runs the blocks
#'   in this R process, where only the bootstraps use several threads. `"none"` runs everything on one thread.
#' @inheritParams pats_bootstrap
#' @return A data frame of class `pats_study`, with these columns:
#' * `scenario`, `n`, `method` and `term`: there is a row for each combination of scenario, sample size, estimator and
#'   coefficient.
#' * `truth`: the true coefficient.
#' * `mean`, `bias` and `sd`: the mean, bias and standard deviation of its estimates.
#' * `relative_bias`: the bias as a percentage of the true coefficient.
#' * `percent_correct`: the percentage of patients for whom the estimated rule agrees with the true rule at every stage.
#'   It is not available for a dose.
#' * `expected_loss`: the loss in outcome from giving the recommended treatments in place of the best ones, according to
#'   the true partial blips. It is summed over the stages and averaged over all patients.
#' * `coverage`: the percentage of confidence intervals that contain the true coefficient, unless `coverage = "none"`.
#' * `nonregularity`, `m` and `alpha`: with the adaptive bootstrap, the means of these results of
#'   [pats_adaptive_bootstrap()]. The mean of `alpha` is over the data sets that needed one.
#' * `failed`: the number of data sets on which the fit stopped with an error. The other columns leave those data sets
#'   out.
#'
#' A column whose name ends in `_mcse` is a Monte Carlo standard error: `bias_mcse` is that of `bias`, and so on.
#' [plot()][plot.pats] draws the biases.
#' @references
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#' @family simulation
#' @concept simulation study
#' @concept Monte Carlo
#' @concept sample size
#' @concept coverage
#' @examples
#' # Two estimators, in the scenario whose propensity score model is wrong: inverse
#' # probability of treatment weighting (IPTW) and conditional expectation (CE)
#' pats_study(c("iptw_dwols", "ce_dwols"), scenarios = 2, n = 500, replications = 50, seed = 1)
#'
#' # Planning a trial: how well would 100 or 400 patients estimate a rule based on age?
#' trial <- function(n) {
#'   d <- data.frame(age = rnorm(n), marker = rnorm(n), A = rbinom(n, 1, 0.5))
#'   transform(d, Y = age + A * (0.2 + 0.5 * age + marker) + rnorm(n))
#' }
#' pats_study(
#'   "ce_dwols",
#'   n = c(100, 400), replications = 50, generator = trial, truth = c(A = 0.2, "A:age" = 0.5),
#'   model = list(
#'     outcome = "Y", treatment = A ~ 1, treatment_free = ~ age + marker,
#'     blip = ~ age + marker, tailor = ~age
#'   ),
#'   coverage = "sandwich", seed = 1
#' )
#' @export
pats_study <- function(methods = NULL, scenarios = 1:3, n = c(100, 1000), stages = 1, replications = 1000, ...,
                       generator = NULL, truth = NULL, model = list(),
                       coverage = "none", level = 0.95,
                       B = 500, B2 = 500, calibration = c("percentile", "basic"), # nolint: object_name_linter.
                       checkpoint = NULL, block_size = 50, seed = NULL, threads = NULL,
                       parallel = c("threads", "future", "none"), progress = interactive(), type = NULL) {
  check_no_dots(...)
  methods <- check_each(methods %||% names(method_labels)[1:8], "methods", check_choice, names(method_labels))
  designs <- if (is.null(generator)) {
    paper_designs(
      methods, check_each(scenarios, "scenarios", check_whole, 1, 3), check_whole(stages, "stages", 1, 2), truth,
      check_model(model)
    )
  } else {
    list(custom_design(methods, generator, truth, check_model(model)))
  }
  intervals <- list(
    type = check_choice(coverage, "coverage", c("none", "sandwich", "bootstrap", "adaptive"), c("auto", "jackknife")),
    level = check_level(level), outer = check_whole(B, "B", 2), inner = check_whole(B2, "B2", 2),
    calibration = check_choice(calibration, "calibration", c("percentile", "basic")),
    limits = if (!is.null(type)) check_choice(type, "type", c("percentile", "basic", "wald"))
  )
  if (!is.null(type) && !intervals$type %in% c("bootstrap", "adaptive")) {
    stop_argument("type", "NULL unless `coverage` is \"bootstrap\" or \"adaptive\"", type)
  }
  blocks <- plan_blocks(
    length(designs), check_each(n, "n", check_whole, 2),
    check_whole(replications, "replications", 2), check_whole(block_size, "block_size", 1)
  )
  execution <- read_execution(threads, parallel, progress)
  chosen <- read_seed(seed)
  if (!is.null(checkpoint) && is.null(seed)) {
    inform_pats("seed", paste0("To resume from the checkpoint after an interruption, pass `seed = ", chosen, "`."))
  }
  records <- run_study_blocks(blocks, designs, intervals, chosen, open_checkpoint(checkpoint), execution)
  summarise_study(records, blocks, designs, intervals$type)
}

check_each <- function(x, name, check, ...) {
  if (length(x) == 0 || !is.atomic(x)) {
    stop_argument(name, "a vector of at least one value", x)
  }
  unlist(lapply(unique(x), check, name, ...))
}

check_model <- function(model) {
  allowed <- setdiff(names(formals(pats)), c("data", "method", "..."))
  if (!is.list(model) || !all(rlang::names2(model) %in% allowed)) {
    stop_argument(
      "model", "a named list of arguments for `pats()`, without `data` and `method`",
      setdiff(names(model), allowed) %||% model
    )
  }
  model
}

# A design is a scenario's generator, its truth, and a model for each method.
new_study_design <- function(label, generator, truth, methods, model_of) {
  if (!is.numeric(truth) || !rlang::is_named(truth) || !all(is.finite(truth))) {
    stop_argument("truth", "a vector of numbers, named as `coef()` names them", truth)
  }
  models <- lapply(rlang::set_names(methods), function(method) {
    model <- model_of(method)
    if (startsWith(method, "ats")) {
      model$blip <- model$tailor %||% model$blip
      model$tailor <- NULL
    }
    model
  })
  list(label = label, generator = generator, truth = truth, models = models)
}

paper_designs <- function(methods, scenarios, stages, truth, model) {
  lapply(scenarios, function(scenario) {
    new_study_design(
      scenario, function(n) pats_simulate(n, scenario, stages), truth %||% paper_truth(scenario, stages), methods,
      function(method) replace(paper_model(stages, method), names(model), model)
    )
  })
}

custom_design <- function(methods, generator, truth, model) {
  if (!is.function(generator)) {
    stop_argument("generator", "a function of `n` that returns a data frame", generator)
  }
  new_study_design("custom", generator, truth, methods, function(method) model)
}
