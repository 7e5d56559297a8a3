# The only file that calls the Rust core. The core returns its errors as values, and core_value() raises them in R.

core_value <- function(answer, fit = NULL) {
  if (!is.null(answer$raised)) {
    stop(replace(answer$raised, "call", list(NULL)))
  }
  if (!is.null(answer$error)) {
    stop_core(answer$error, fit)
  }
  answer$value
}

# For a small fit, counting the processors takes longer than using them would save.
core_threads <- function(rows) {
  if (rows < 1000) 1 else thread_count(read_threads())
}

# The estimates of every stage and, with `inference`, their sandwich covariance.
core_fit <- function(fit, inference) {
  input <- fit$input
  core_value(.Call(wrap__rust_fit, input, inference, core_threads(length(input$outcome))), fit)
}

# As linear_predictor(), but without a copy of each column. The columns must be doubles of one length.
core_linear_predictor <- function(columns, coefficients) {
  core_value(.Call(wrap__rust_linear_predictor, list(columns = columns, coefficients = as.double(coefficients))))
}

# The augmented outcome of a stage, which corrects for censoring within it. The fit's outcome must already be the one
# that follows the stage. No blip is solved.
core_augmented_outcome <- function(fit, stage) {
  input <- replace(fit$input, c("solver", "maximize", "merge", "included"), list("gest", TRUE, TRUE, NULL))
  core_value(.Call(wrap__rust_augmented_outcome, input, stage - 1, core_threads(length(input$outcome))), fit)
}

# Searches for the best tree; `tree` is from tree_input(). `rows` has a column for each of the fit's rows: the number of
# patients that it counts as, then its net score for each treatment but the reference, times its entry of `weights`.
core_search <- function(tree, rows, weights, cluster) {
  request <- list(tree = tree, scores = list(rows = c(rows), width = nrow(rows), weights = weights, cluster = cluster))
  core_value(.Call(wrap__rust_search, request, core_threads(length(rows))))
}

# For an integrate estimator's stage: the covariance of each group's averages, or of a marginal rule's coefficients.
core_rule_variance <- function(fit, stage) {
  core_value(.Call(wrap__rust_rule_variance, fit$input, stage - 1, core_threads(row_count(fit))), fit)
}

# Cross-fitted scores for the values of some `policies`. A policy is a name, the number of one of the fit's candidates,
# a list of each stage's treatments (one for everyone, or one for each patient), or an entry of `folded`, which may add
# a column that keeps patients `distinct`. Of two treatments, a fraction is the probability of treating.
#
# `scores` has a row for each patient and a column for each policy. So has `outcome_weights`, the weight of each outcome
# in each value. `unstable_value` is the plug-in value of the rule
# estimated from all the data, or NA if the cross-fitted rules all recommend as it does. `fragility` is the value that
# the rule would lose, by its own blips, if they were perturbed by their sampling error. With `treatments`, `folded` has
# each estimated rule's treatments in each fold, as a policy that can be valued on another outcome.
core_value_scores <- function(fit, fold, policies, treatments = FALSE) {
  models <- lapply(fit$stages, function(stage) stage$models$treatment)
  starts <- lapply(models, function(model) as.double(if (isTRUE(model$converged)) model$coefficients))
  request <- list(fold = fold - 1, policies = as.list(policies), treatments = treatments, starts = starts)
  # The core merges patients whose data are identical, but must not merge those whom a fixed policy treats differently.
  fixed_policies <- Filter(function(policy) is.list(policy) && !is_folded(policy), policies)
  input <- fit$input
  columns <- c(unlist(fixed_policies, recursive = FALSE), lapply(Filter(is_folded, policies), `[[`, "distinct"))
  input$distinct <- Filter(function(x) length(x) > 1, columns)
  answers <- core_value(.Call(wrap__rust_value_scores, input, request, core_threads(row_count(fit))), fit)
  list(
    scores = as_matrix(lapply(answers, `[[`, "scores")),
    outcome_weights = as_matrix(lapply(answers, `[[`, "outcome_weights")),
    unstable_value = vapply(answers, function(answer) answer$unstable_value %||% NA_real_, numeric(1)),
    fragility = vapply(answers, `[[`, numeric(1), "fragility"),
    folded = if (treatments) {
      lapply(answers, function(answer) if (length(answer$treatments) > 0) list(folds = answer$treatments))
    }
  )
}

# A request for resamples `from + 1` to `to` of a random number `stream`, each of `size` units. For the adaptive
# bootstrap, `inner` resamples are drawn within each, and `step` numbers the value of alpha that is being tried.
core_run <- function(seed, size, to, from = 0, stream = "first", rules = FALSE, step = 0, inner = NULL,
                     basic = FALSE, outer = 0) {
  instructions <- getOption("pats.instructions", "best")
  list(
    seed = seed, size = size, from = from, to = to, stream = stream, rules = rules,
    step = step, inner = inner, basic = basic, outer = outer, threads = 1,
    instructions = check_choice(instructions, "options(pats.instructions)", c("best", "avx2", "portable", "scalar"))
  )
}

# Refits on each resample of a `run` from core_run(), and returns a row for each. The threads work in the background
# while R waits here, where it can report progress and be interrupted.
core_bootstrap <- function(fit, run, report = function(refits) NULL) {
  job <- core_value(.Call(wrap__rust_job_start, fit$input, run, run$threads), fit)
  on.exit(.Call(wrap__rust_job_cancel, job))
  repeat {
    state <- core_value(.Call(wrap__rust_job_wait, job, 0.1))
    if (state$done) {
      break
    }
    report(state$refits)
    check_lease()
    # R answers an interrupt while it sleeps, but on Windows not in a sleep of zero.
    Sys.sleep(0.001)
  }
  t(core_value(.Call(wrap__rust_job_finish, job), fit))
}

# How often each unit is in the run's first resample.
core_resample_counts <- function(run, units) {
  core_value(.Call(wrap__rust_resample_counts, run, as.numeric(units)))
}

# The balancing weights of a stage's patients under a treatment `model` (see treatment_model()), capped at any
# `truncate`. With a `partial` model they are IPTW's: that model's weights, times the ratio of the two probabilities.
core_balancing_weights <- function(fit, j, balance, model, partial, truncate) {
  stage <- fit$stages[[j]]
  cases <- given_weights(fit)
  # In the quantile that caps the weights, whole case weights count as that many patients. Others are scaled to mean 1.
  counts <- if (!is.null(truncate) && any(cases %% 1 != 0)) cases / mean(cases)
  request <- c(replace(treatment_input(stage), "truncate", list(truncate)), list(
    kind = stage$kind, received = stage_received(fit, j), cases = at_stage(cases, stage),
    counts = at_stage(counts, stage), balance = balance, model = model, partial = partial
  ))
  core_value(.Call(wrap__rust_balancing_weights, request))
}

# The probability of remaining uncensored under a `model` of censoring, for some `rows` at risk. They have the model's
# linear `predictor`, and as it needs them their `time`, `uncensored`, `stratum`, `cases` and `scale`. The curve is
# read just before each row's own time, or before `to`. For a parametric model both are log times. A Cox or Kaplan-Meier
# curve starts at any `entry`.
core_censoring_survival <- function(model, rows, to = NULL) {
  core_value(.Call(wrap__rust_censoring_survival, c(rows, list(model = model, to = to))))
}

# Corrects `replicates` that held a shared rule fixed, by adding the rule's `feedback` on its own estimates.
core_with_feedback <- function(feedback, coefficients, replicates) {
  core_value(.Call(wrap__rust_with_feedback, c(feedback, list(coefficients = coefficients, replicates = replicates))))
}

core_processors <- function() {
  .Call(wrap__rust_processors)
}

thread_count <- function(threads, available = core_processors()) {
  under_check <- nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_")) ||
    !tolower(Sys.getenv("_R_CHECK_LIMIT_CORES_")) %in% c("", "false")
  as.integer(min(threads %||% available, if (under_check) 2))
}
