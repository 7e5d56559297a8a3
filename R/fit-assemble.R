# From an estimator's arguments to a fit: read, build, solve, assemble.

# These are evaluated among the columns of the data.
quoted_arguments <- c("outcome", "weights", "cluster", "subset", "eligible", "propensity")

absent_arguments <- rlang::rep_named(quoted_arguments, list(rlang::new_quosure(NULL, emptyenv())))

quoted_argument <- function(name, frame) {
  eval(as.call(list(rlang::enquo, as.symbol(name))), frame)
}

# Evaluates the other arguments here, so that a failure names its argument.
force_arguments <- function(frame, given) {
  name <- NULL
  failure <- tryCatch(
    for (name in given[!given %in% c("", quoted_arguments)]) frame[[name]],
    error = identity
  )
  if (!is.null(failure) || !is.data.frame(frame$data %||% data.frame())) {
    check_not_data(tryCatch(rlang::eval_tidy(quoted_argument("outcome", frame)), error = function(e) NULL))
  }
  if (!is.null(failure)) {
    stop_unevaluated_argument(name, failure)
  }
}

stop_unevaluated_argument <- function(name, error) {
  if (inherits(error, "pats_error")) {
    stop(error)
  }
  stop_pats(
    "evaluation", locate(at(NULL, name), "it could not be evaluated: ", conditionMessage(error)),
    "Check its spelling. A formula needs its `~`, and an option its quotes."
  )
}

read_study <- function(frame, options) {
  arguments <- absent_arguments
  for (name in quoted_arguments) {
    if (!is.null(eval(call("substitute", as.symbol(name)), frame))) {
      arguments[[name]] <- quoted_argument(name, frame)
    }
  }
  visits <- check_visits(frame$visits)
  study <- study_data(
    arguments, stage_formulas(mget(options$models, frame)), options$censoring, frame$data, check_na_action(frame$na.action), visits
  )
  if (is_shared(study)) {
    check_shareable(study, options)
  }
  complete_models(study, options)
}

is_given <- function(name, frame) {
  exists(name, frame, inherits = FALSE) && !eval(call("missing", as.symbol(name)), frame)
}

check_given <- function(names, frame, topic) {
  absent <- names[!vapply(names, is_given, logical(1), frame)]
  if (length(absent) > 0) {
    remedy <- paste0("See `?", topic, "` for what each one holds.")
    stop_pats("argument", paste0(show_names(absent), " must be given."), remedy)
  }
}

cluster_numbers <- function(study) {
  study$visits$units %||% if (!is.null(study$cluster)) group_numbers(list(study$cluster), length(study$rows)) - 1
}
