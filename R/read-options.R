# Reads an estimator's arguments, other than those that come from the data.

# The choices of each option; the first is the default.
option_choices <- list(
  balance = c("overlap", "iptw"), pseudo_outcome = c("consistent", "published"),
  density = c("empirical", "marginal", "kernel"), variance = c("auto", "sandwich", "jackknife")
)

# The options of a fit. A `method` has a `solver` for the full blip, and a `reduction` of that to the partial blip.
# `models` names the arguments that hold formulas, and `engine` says how the fit is solved. The other entries are the
# user's arguments, once checked.
read_options <- function(method, frame) {
  options <- if (method == "crossfit") read_crossfit_options(frame) else read_core_options(method, frame)
  check_compatible(call_features(options))
  options
}

read_core_options <- function(method, frame) {
  parts <- strsplit(method, "_", fixed = TRUE)[[1]]
  choice <- function(name) check_choice(frame[[name]], name, option_choices[[name]])
  options <- list(
    method = method, engine = core_engine(), reduction = parts[1], solver = parts[2],
    models = c("treatment", "treatment_free", "blip", if (parts[1] != "ats") "tailor"),
    balance = choice("balance"), pseudo_outcome = choice("pseudo_outcome"), density = choice("density"),
    variance = choice("variance"), bandwidth = check_bandwidth(frame$bandwidth, list()),
    censoring = check_censoring(frame$censoring),
    maximize = check_flag(frame$maximize, "maximize"), threshold = frame$threshold,
    target = check_target(frame$target)
  )
  check_given(c("outcome", options$models), frame, "pats")
  if (options$reduction == "iptw" && !is.null(frame$partial_treatment)) {
    options$models <- c(options$models, "partial_treatment")
  }
  options
}

# Cross-fitting uses the augmented estimator, with learners in place of the parametric treatment and outcome models.
read_crossfit_options <- function(frame) {
  models <- c("treatment", "covariates", "tailor")
  check_given(c("outcome", models), frame, "pats_crossfit")
  parallel <- check_choice(frame$parallel, "parallel", c("none", "future"), "threads")
  engine <- crossfit_engine(
    read_learners(frame$learner), frame$folds, check_whole(frame$repeats, "repeats", 1), check_bound(frame$bound),
    frame$seed, check_flag(frame$adjust, "adjust"), read_parallel(parallel, frame$progress)
  )
  censoring <- check_censoring(frame$censoring)
  list(
    method = "crossfit", engine = engine, reduction = "aipw", solver = "crossfit", models = models, balance = "iptw",
    pseudo_outcome = "consistent", density = NULL, variance = "sandwich", bandwidth = NULL, censoring = censoring,
    maximize = check_flag(frame$maximize, "maximize"), threshold = frame$threshold, target = NULL
  )
}

check_bound <- function(bound) {
  if (!is_number(bound) || bound < 0 || bound >= 0.5) {
    stop_argument("bound", "one number from 0 to below 0.5", bound)
  }
  bound
}

read_learners <- function(learner) {
  learners <- if (inherits(learner, "pats_learner")) list(treatment = learner, outcome = learner) else learner
  named <- is.list(learners) && length(learners) == 2 && setequal(names(learners), c("treatment", "outcome"))
  if (!named || !all(vapply(learners, inherits, logical(1), "pats_learner"))) {
    stop_argument("learner", "a learner such as `learner_gam()`, or a list of two: `treatment` and `outcome`", learner)
  }
  learners[c("treatment", "outcome")]
}

check_censoring <- function(censoring) {
  if (!is.null(censoring) && !inherits(censoring, "pats_censoring")) {
    expected <- "the result of `censoring_augmented()`, `dropout_augmented()` or a related function"
    stop_argument("censoring", expected, censoring)
  }
  as_follow_up(censoring)
}

check_target <- function(target) {
  if (!is.null(target) && !(is.data.frame(target) && nrow(target) > 0)) {
    stop_argument("target", "a data frame with a row for each patient", target)
  }
  target
}

check_bandwidth <- function(bandwidth, stages) {
  if (is.null(bandwidth)) {
    return(NULL)
  }
  if (!is.numeric(bandwidth) || !rlang::is_named(bandwidth) || !all(is.finite(bandwidth) & bandwidth > 0)) {
    stop_argument("bandwidth", "positive numbers named by tailoring variable, as in `c(age = 5)`", bandwidth)
  }
  smoothed <- unlist(lapply(stages, function(stage) names(stage$rule$bandwidth)))
  unused <- setdiff(names(bandwidth), smoothed)
  if (length(stages) > 0 && length(unused) > 0) {
    stop_pats(
      "argument", paste0("`bandwidth` names ", show_names(unused), ", which no kernel smooths over."),
      "Name numeric tailoring variables, and use an integrate estimator with `density = \"kernel\"`."
    )
  }
  bandwidth
}

#' @export
complete_models.pats_core <- function(study, options) {
  study
}

# The learners' predictors stand in for the treatment-free model, and the tailoring variables for the blip.
#' @export
complete_models.pats_crossfit <- function(study, options) {
  if (!is.null(study$event) && is.null(options$censoring)) {
    stop_pats("argument", "`pats_crossfit()` needs a horizon for a survival time.", horizon_advice(study))
  }
  for (j in seq_along(study$decisions)) {
    terms <- study$decisions[[j]]$terms
    study$decisions[[j]]$terms[c("treatment_free", "blip")] <- terms[c("covariates", "tailor")]
  }
  study
}

# Reports any of the call's arguments, given by their `names`, that have no effect on this fit.
report_idle_arguments <- function(names, frame, study, options) {
  # An argument that is NULL or still has its default choices, as a wrapper may pass on, was not chosen by the user.
  is_chosen <- function(name) !is.null(frame[[name]]) && !identical(frame[[name]], option_choices[[name]])
  candidates <- names[names %in% names(idle_arguments) & !names %in% options$models]
  if (length(candidates) > 0) {
    doses <- vapply(study$decisions, function(decision) !is.null(decision$treatment$dose), logical(1))
    features <- c(call_features(options), if (length(doses) == 1) "one_stage", if (all(doses)) "only_doses")
    report_idle(Filter(is_chosen, candidates), features)
  }
}
