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
  stages <- stage_formulas(mget(options$models, frame))
  data <- frame$data
  if (!is.null(data) && !is.data.frame(data)) {
    stop_argument("data", "a data frame", data)
  }
  if (identical(nrow(data), 0L)) {
    stop_pats("empty", "`data` is empty: it has no rows.", "Check the steps that made it.")
  }
  layout <- if (is.null(visits)) new_layout("wide") else read_layout(visits, data)
  study <- read_patients(layout, arguments, stages, options$censoring, data, check_na_action(frame$na.action))
  check_compatible(study_features(study, options))
  complete_models(study, options)
}

#' @export
read_patients.pats_wide <- function(layout, arguments, stages, censoring, data, na_action) {
  study <- read_rows(arguments, stages, censoring, data, layout)
  check_leaks(study)
  study <- prepare_follow_up(keep_rows(study, study$subset), censoring)
  check_follow_up(study, censoring)
  study <- drop_rows(study, na_action)
  check_study(study)
  study["held"] <- list(draw_holdout(study))
  check_not_long(study, unclass(data))
  study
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
