# Evaluates an estimator's arguments in its own frame.

# These arguments are captured unevaluated, and later evaluated among the columns of the data.
quoted_arguments <- c("outcome", "weights", "cluster", "subset", "eligible", "propensity")

absent_arguments <- rlang::rep_named(quoted_arguments, list(rlang::new_quosure(NULL, emptyenv())))

# Evaluated in an estimator's frame, this gives those arguments as they were written.
written_arguments <- call(
  "substitute", as.call(c(quote(list), rlang::set_names(rlang::syms(quoted_arguments), quoted_arguments)))
)

quoted_argument <- function(name, frame) {
  eval(as.call(list(rlang::enquo, as.symbol(name))), frame)
}

# Evaluates the `supplied` arguments, other than the quoted ones, so that an error can name the argument that failed.
force_arguments <- function(frame, supplied) {
  name <- NULL
  failure <- tryCatch(
    for (name in supplied[!supplied %in% c("", quoted_arguments)]) frame[[name]],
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
