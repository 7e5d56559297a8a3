# Records a fit's call and the objects that its arguments named, so that update() never mistakes another object of the
# same name for one of them.

# Adds the fit's `call`, `arguments` and `reader`. `arguments` has an entry for the data, and for each argument that
# names an object other than a column. An entry has the argument's `value`, the `names` of those objects, and whether
# any of them was `local` to a function.
remember_call <- function(fit, call, frame, study) {
  in_data <- names(frame$data)
  columns <- c(in_data, names(study$columns))
  fit$call <- seal_call(call, columns)
  caller <- sys.frame(sys.parents()[frame_number(frame)])
  arguments <- list()
  for (name in names(call)[!names(call) %in% c("", "data")]) {
    if (is.language(call[[name]]) && !is_self_contained(call[[name]], name, columns)) {
      arguments[[name]] <- kept_argument(name, call[[name]], frame, caller, columns)
    }
  }
  if (!is.null(frame$data)) {
    raw <- .subset(frame$data, unique(in_data[in_data %in% c(study$used, names(study$columns))]))
    differs <- !vapply(names(raw), function(name) identical(raw[[name]], study$columns[[name]]), logical(1))
    arguments$data <- c(list(value = raw[differs], columns = names(raw)), argument_origin(call$data, caller, NULL))
  }
  fit$arguments <- if (length(arguments) > 0) arguments
  fit$reader <- new_reader(study, frame$data)
  fit
}

# Whether an argument is `written` out as formulas that name only `columns`. Nothing need be kept for it then.
is_self_contained <- function(written, name, columns) {
  !is.object(written) && calls(written, c("~", "list")) && !name %in% quoted_arguments &&
    !anyNA(match(all.names(written), c(".", formula_operators, columns)))
}

kept_argument <- function(name, written, frame, caller, columns) {
  quosure <- if (name %in% quoted_arguments) quoted_argument(name, frame)
  expression <- if (is.null(quosure)) written else rlang::quo_get_expr(quosure)
  env <- if (is.null(quosure)) caller else rlang::quo_get_env(quosure)
  origin <- argument_origin(expression, env, names(frame$data))
  # An argument that a wrapper passed on, by `...` or `{{ }}`, cannot be evaluated again from the call alone.
  written <- if (inherits(written, "quosure")) rlang::quo_get_expr(written) else written
  origin$local <- origin$local || !identical(expression, written)
  if (length(origin$names) > 0 || origin$local) {
    value <- if (is.null(quosure)) seal_call(frame[[name]], columns) else kept_quosure(quosure, frame$data, name)
    c(list(value = value), origin)
  }
}

# The `names` of the user's objects that an expression refers to, other than `columns`, and whether any is `local` to a
# function. Objects that belong to packages are left out.
argument_origin <- function(expression, env, columns) {
  origin <- list(names = character(), local = FALSE)
  for (name in objects_named(expression, env, columns)) {
    dotted <- startsWith(name, "..")
    home <- if (!dotted) home_of(name, env)
    if (dotted || is_users_environment(home)) {
      origin <- list(names = c(origin$names, name), local = any(origin$local, dotted) || is_function_frame(home))
    }
  }
  origin
}

objects_named <- function(expression, env, columns) {
  if (is.symbol(expression)) {
    name <- as.character(expression)
    # An argument of the calling function takes precedence over a column of the same name.
    if (!name %in% c(".", formula_operators) && (!name %in% columns || is_argument_of(name, env))) name
  } else if (calls(expression, "$") && is.symbol(expression[[2]])) {
    name <- as.character(expression[[2]])
    name[!name %in% c(".", columns)]
  } else if (is.call(expression) && !inherits(expression, "formula")) {
    names <- c(symbols_in(expression), called_in(expression))
    unique(names[!names %in% c(".", "$", formula_operators, columns)])
  }
}

# An argument that reads columns is kept as its expression, and any other as its value.
kept_quosure <- function(quosure, data, name) {
  expression <- rlang::quo_get_expr(quosure)
  forwarded <- forwarded_argument(quosure, data)
  if (is.null(forwarded) && any(symbols_in(expression) %in% names(data))) {
    return(rlang::new_quosure(expression, sealed_environment(expression, rlang::quo_get_env(quosure), names(data))))
  }
  value <- seal_call(if (is.null(forwarded)) eval_in_data(quosure, data, name) else forwarded$value, names(data))
  label <- if (is.symbol(expression)) as.character(expression) else rlang::as_label(expression)
  if (name != "outcome" || label %in% names(data)) {
    return(value)
  }
  # The outcome's value is bound to its original name, so that an updated fit has the same label for it.
  rlang::new_quosure(as.symbol(label), list2env(stats::setNames(list(value), label), parent = baseenv()))
}
