# The only file that calls Rust. The core returns its errors as values; they are
# raised here, in the words of the fit that they concern.

core_value <- function(answer, input = NULL) {
  if (!is.null(answer$raised)) {
    stop(replace(answer$raised, "call", list(NULL)))
  }
  if (!is.null(answer$error)) {
    stop_core(answer$error, input)
  }
  answer$value
}

# Asking how many processors there are costs a small fit more than they would save.
core_threads <- function(input) {
  if (length(input$outcome) < 1000) 1 else read_execution(NULL, "threads", FALSE)$threads
}

core_fit <- function(input, inference) {
  core_value(.Call(wrap__rust_fit, input, inference, core_threads(input)), input)
}

# The augmented outcome of a stage, where the input's is what follows it.
core_augmented_outcome <- function(input, stage) {
  input[c("solver", "maximize", "merge", "counted")] <- list("gest", TRUE, TRUE, NULL)
  core_value(.Call(wrap__rust_augmented_outcome, input, stage - 1, core_threads(input)), input)
}

# The best `tree`. `rows` has a column for each patient: their number, then each treatment's gain.
core_search <- function(tree, rows) {
  request <- list(tree = tree, rows = c(rows), width = nrow(rows))
  core_value(.Call(wrap__rust_search, request, core_threads(list(outcome = rows))))
}

core_rule_variance <- function(input, stage) {
  core_value(.Call(wrap__rust_rule_variance, input, stage - 1, core_threads(input)), input)
}

# A policy is a name, the number of one of the input's `alternatives`, or
# a list of each stage's treatments: one, or one for each patient.
# `scores` has a row for each patient and a column for each policy.
# `unstable_value` is the plug-in value of each rule on which the folds disagree. With `treatments`,
# `folded` has each learnt rule as a policy for another outcome: its treatments in each fold.
core_value_scores <- function(input, fold, policies, treatments = FALSE) {
  request <- list(fold = fold - 1, policies = as.list(policies), treatments = treatments)
  answers <- core_value(.Call(wrap__rust_value_scores, searching(input), request, core_threads(input)), input)
  list(
    scores = as_matrix(lapply(answers, `[[`, "scores")),
    unstable_value = vapply(answers, function(answer) answer$unstable_value %||% NA_real_, numeric(1)),
    fragility = vapply(answers, `[[`, numeric(1), "fragility"),
    folded = if (treatments) lapply(answers, function(own) if (length(own$treatments) > 0) list(folds = own$treatments))
  )
}

# Describes resamples `from + 1` to `to` of a stream. With `inner`, each stands
# for that many resamples within it, at the alpha numbered `step`.
core_run <- function(seed, size, to, from = 0, stream = "first", rules = FALSE, step = 0, inner = NULL,
                     basic = FALSE, outer = 0) {
  instructions <- getOption("pats.instructions", "best")
  list(
    seed = seed, size = size, from = from, to = to, stream = stream, rules = rules,
    step = step, inner = inner, basic = basic, outer = outer, threads = 1,
    instructions = check_choice(instructions, "options(pats.instructions)", c("best", "avx2", "portable", "scalar"))
  )
}

# A row for each resample. The threads work in the background while R waits
# here, where it can report progress and be interrupted.
core_bootstrap <- function(input, run, report = function(refits) NULL) {
  job <- core_value(.Call(wrap__rust_job_start, input, run, run$threads), input)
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
  t(core_value(.Call(wrap__rust_job_finish, job), input))
}

# How often each unit is in the run's first resample.
core_resample_counts <- function(run, units) {
  core_value(.Call(wrap__rust_resample_counts, run, as.numeric(units)))
}

core_processors <- function() {
  .Call(wrap__rust_processors)
}
