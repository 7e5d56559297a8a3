# Reads a call that is made inside with(), or inside a data mask such as dplyr's, and has no `data`. A formula that is
# written there finds the columns by itself. One that was stored earlier would find whatever its own environment holds
# under their names, so it is given the columns first, as `data` would give them.

# NULL, or the mask around the environment of the `caller`: its own `env`, and a function for a `column`'s value, which
# is NULL if there is none.
calling_mask <- function(caller) {
  with_mask(caller) %||% tidy_mask(caller)
}

# with() ends in eval(), on a list. The frame after eval()'s own is the environment that was made from that list.
with_mask <- function(caller) {
  for (k in rev(seq_len(sys.nframe() - 1))) {
    columns <- if (identical(sys.function(k), eval) && typeof(sys.function(k + 1)) == "builtin") sys.frame(k)$envir
    if (is.list(columns) && is_within(caller, sys.frame(k + 1))) {
      env <- sys.frame(k + 1)
      return(list(env = env, column = function(name) if (name %in% names(columns)) env[[name]]))
    }
  }
}

tidy_mask <- function(caller) {
  pronoun <- get0(".data", caller)
  if (inherits(pronoun, "rlang_data_pronoun")) {
    list(env = home_of(".data", caller), column = function(name) tryCatch(pronoun[[name]], error = function(e) NULL))
  }
}

is_within <- function(env, outer) {
  identical(env, outer) || (is.environment(env) && !identical(env, emptyenv()) && is_within(parent.env(env), outer))
}

# Gives the mask's columns to each formula in `x` that was written outside it.
in_mask <- function(x, mask) {
  if (is.null(mask) || is.data.frame(x)) {
    return(x)
  }
  if (is.list(x)) {
    return(`attributes<-`(lapply(unclass(x), in_mask, mask), attributes(x)))
  }
  if (inherits(x, "formula") && !is_within(environment(x), mask$env)) {
    columns <- Filter(Negate(is.null), lapply(rlang::set_names(symbols_in(unclass(x))), mask$column))
    environment(x) <- list2env(columns, parent = environment(x) %||% globalenv())
  }
  if (inherits(x, "pats_tree")) as_tree(x, in_mask(attr(x, "tree"), mask)) else x
}

# An argument such as `eligible` may name a stored formula, or a list of them, which is known only once it is evaluated.
argument_in_mask <- function(quosure, mask) {
  if (is.null(mask)) {
    return(quosure)
  }
  env <- rlang::quo_get_env(quosure)
  names <- rlang::set_names(as.character(symbols_in(rlang::quo_get_expr(quosure))))
  values <- lapply(names, function(name) tryCatch(get0(name, env), error = function(e) NULL))
  stored <- Filter(function(x) inherits(x, "formula") || (is.list(x) && !is.object(x)), values)
  if (length(stored) == 0) quosure else rlang::quo_set_env(quosure, list2env(in_mask(stored, mask), parent = env))
}
