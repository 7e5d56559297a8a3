#' Run a simulation study
#'
#' Fits chosen estimators to many simulated data sets: the paper's scenarios, or
#' your own generator when you plan a study.
#'
#' The `"ats_*"` methods are fitted with `tailor` as their blip, as in the paper:
#' they show what goes wrong when the other modifiers are simply left out.
#'
#' Each scenario starts from `seed`, and draws its data sets one after another,
#' size by size. With `seed = 37193179`, `n = c(100, 1000, 10000)` and 1,000
#' replications they are the paper's own. Data are always drawn in this process,
#' so neither `parallel` nor `block_size` changes a result.
#'
#' @param methods A character vector of methods, as in [pats()]; the paper's eight by default.
#' @param scenarios Whole numbers from 1 to 3: scenarios of [pats_simulate()].
#' @param n Whole numbers: the sample sizes.
#' @param stages 1 or 2: the stages of those scenarios.
#' @param replications A whole number, at least 2: the data sets for each
#'   scenario and size.
#' @param ... Must be empty.
#' @param generator `NULL`, or a function of `n` that returns a data frame. It
#'   replaces `scenarios` and `stages`, and needs `truth` and `model`.
#' @param truth A numeric vector: the true partial blip coefficients, named as
#'   [coef.pats()] names them. The true rule is taken to follow from them.
#' @param model A named list of arguments for [pats()], without `data` and
#'   `method`; name columns by strings or formulas. For the paper's scenarios its
#'   entries replace the paper's, which have `pseudo_outcome = "published"`.
#' @param coverage A string: the intervals whose coverage is wanted. `"none"`,
#'   a `variance` of [pats()] (`"auto"`, `"sandwich"` or `"jackknife"`),
#'   `"bootstrap"` or `"adaptive"`.
#' @param level A number between 0 and 1: their confidence level.
#' @param B,B2 Whole numbers: the replicates of those bootstraps.
#' @param type `NULL`, or a string: the kind of those bootstraps' intervals, `"percentile"`, `"basic"` or
#'   `"wald"`. By default it is that of [confint.pats()]. The paper's are `"percentile"`.
#' @param checkpoint `NULL`, or the path of a folder where each finished block is
#'   saved. The same call, with the same seed, then goes on from there. A block is
#'   reused only if its data and settings are the same.
#' @param block_size A whole number: the data sets in a block.
#' @param threads `NULL` or a whole number: the threads of each bootstrap.
#' @param parallel A string. `"future"` sends the blocks to the workers of
#'   [future::plan()]. With `"threads"` they run in this process, where only the
#'   bootstraps use several threads; with `"none"` nothing does.
#' @inheritParams pats_bootstrap
#' @return A data frame with a row for each `scenario`, `n`, `method` and `term`:
#' * `truth`, and the estimates' `mean`, `bias` and `sd`.
#' * `relative_bias`: the bias, in percent of the truth.
#' * `percent_correct`: the patients given the true rule's treatment at every
#'   stage; not for a dose.
#' * `expected_loss`: what the recommended treatments lose against the best by the
#'   true blips, summed over stages, and averaged over all patients.
#' * `coverage`, in percent, on request; and for the adaptive bootstrap the mean
#'   `nonregularity`, `m` and `alpha` (where one was needed).
#' * `failed`: the data sets on which the fit stopped, which the rest leave out.
#'
#' A column ending in `_mcse` is the Monte Carlo standard error of its namesake.
#' [plot()][plot.pats] draws the biases.
#' @examples
#' pats_study(c("iptw_dwols", "ce_dwols"), scenarios = 2, n = 500, replications = 50, seed = 1)
#'
#' # Planning a trial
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
    inform_pats("seed", paste0("To go on from the checkpoint after an interruption, pass `seed = ", chosen, "`."))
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
