# What a fit keeps of its call, so that update() never mistakes another object
# for one of its arguments.

# `arguments` has an entry for the data, and for each argument that names an
# object other than a column: its `value`, those `names`, and whether one was `local`.
remember_call <- function(fit, call, frame, study) {
  columns <- union(names(frame$data), names(study$columns))
  fit$call <- seal_call(call, columns)
  caller <- sys.frame(sys.parents()[frame_number(frame)])
  for (name in setdiff(names(call), c("", "data"))) {
    quoted <- name %in% quoted_arguments
    quosure <- if (quoted) quoted_argument(name, frame) else rlang::new_quosure(call[[name]], caller)
    origin <- argument_origin(quosure, names(frame$data))
    # An argument that was passed on, by dots or by embracing, means nothing in the call.
    written <- if (rlang::is_quosure(call[[name]])) rlang::quo_get_expr(call[[name]]) else call[[name]]
    origin$local <- origin$local || !identical(rlang::quo_get_expr(quosure), written)
    if (length(origin$names) > 0 || origin$local) {
      value <- if (quoted) kept_quosure(quosure, frame$data, name) else seal_call(frame[[name]], columns)
      fit$arguments[[name]] <- c(list(value = value), origin)
    }
  }
  if (!is.null(frame$data)) {
    used <- intersect(names(frame$data), c(study$used, names(study$columns)))
    raw <- lapply(rlang::set_names(used), function(name) frame$data[[name]])
    differs <- !vapply(used, function(name) identical(raw[[name]], fit$columns[[name]]), logical(1))
    origin <- argument_origin(rlang::new_quosure(call$data, caller), character())
    fit$arguments$data <- c(list(value = raw[differs], columns = used), origin)
  }
  fit
}

# The objects that an argument names, other than `columns` and packages' own.
argument_origin <- function(quosure, columns) {
  expression <- rlang::quo_get_expr(quosure)
  env <- rlang::quo_get_env(quosure)
  if (!is.language(expression) || inherits(expression, "formula")) {
    return(list(names = character(), local = FALSE))
  }
  names <- unique(c(symbols_in(expression), called_in(expression)))
  forwarded <- is.symbol(expression) && any(names %in% columns) && is_argument_of(names, env)
  names <- names[!names %in% c(".", "$", formula_operators, if (!forwarded) columns)]
  homes <- lapply(names, home_of, env)
  own <- !vapply(homes, function(home) is.null(home) || is_package_environment(home), logical(1))
  dotted <- startsWith(names, "..")
  list(names = names[own | dotted], local = any(dotted) || any(vapply(homes[own], is_function_frame, logical(1))))
}

home_of <- function(name, env) {
  while (!identical(env, emptyenv())) {
    if (exists(name, env, inherits = FALSE)) {
      return(env)
    }
    env <- parent.env(env)
  }
}

is_package_environment <- function(env) {
  !identical(env, globalenv()) && nzchar(environmentName(env))
}

frame_number <- function(env) {
  frames <- sys.frames()
  for (number in seq_along(frames)) {
    if (identical(frames[[number]], env)) {
      return(number)
    }
  }
  NA
}

# The function whose running call has `env` for its frame, if there is one.
function_of_frame <- function(env) {
  frame <- frame_number(env)
  if (!is.na(frame) && typeof(sys.function(frame)) == "closure" && !identical(sys.function(frame), eval)) {
    sys.function(frame)
  }
}

is_function_frame <- function(env) {
  !is.null(function_of_frame(env))
}

belongs_to_function <- function(name, env) {
  is_function_frame(home_of(name, env))
}

# An argument that reads columns is kept as its expression, and any other as its value.
kept_quosure <- function(quosure, data, name) {
  expression <- rlang::quo_get_expr(quosure)
  forwarded <- forwarded_argument(quosure, data)
  if (is.null(forwarded) && any(symbols_in(expression) %in% names(data))) {
    return(rlang::new_quosure(expression, sealed_environment(expression, rlang::quo_get_env(quosure), names(data))))
  }
  value <- seal_call(if (is.null(forwarded)) eval_in_data(quosure, data, name) else forwarded$value, names(data))
  label <- rlang::as_label(expression)
  if (name != "outcome" || label %in% names(data)) {
    return(value)
  }
  # An outcome keeps its name.
  rlang::new_quosure(as.symbol(label), list2env(stats::setNames(list(value), label), parent = baseenv()))
}
