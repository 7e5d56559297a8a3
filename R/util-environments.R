# A fit must predict after it is saved and read elsewhere, yet must not carry
# its caller's workspace. So it keeps copies of just what its formulas refer to.

formula_operators <- c("~", "+", "-", "*", ":", "(", "list")

# An environment with the objects that `expression` names, apart from `skip`.
sealed_environment <- function(expression, env, skip = character()) {
  if (!anyNA(match(all.names(expression), c(formula_operators, skip)))) {
    return(baseenv())
  }
  sealed <- new.env(parent = baseenv())
  copy_referents(expression, env %||% globalenv(), skip, sealed, done = list())
  sealed
}

copy_referents <- function(expression, env, skip, sealed, done) {
  values <- setdiff(symbols_in(expression), c(skip, "..."))
  for (name in union(values, called_in(expression))) {
    mode <- if (name %in% values) "any" else "function"
    # An argument of the caller may be missing, or fail when it is forced.
    value <- tryCatch(get0(name, env, mode = mode), error = function(e) NULL)
    if (!is.null(value) && !identical(value, get0(name, baseenv()))) {
      sealed[[name]] <- seal_value(value, done)
    }
  }
}

# `done` pairs the functions being sealed with their copies, to end recursion.
seal_value <- function(value, done) {
  if (typeof(value) != "closure" || isNamespace(environment(value))) {
    return(value)
  }
  for (pair in done) {
    if (identical(pair$original, value)) {
      return(pair$copy)
    }
  }
  copy <- utils::removeSource(value)
  # Past base R lie the attached packages, where glm() finds a family that it is given by name.
  environment(copy) <- new.env(parent = .BaseNamespaceEnv)
  code <- as.call(c(quote(`{`), formals(value), body(value)))
  done <- c(done, list(list(original = value, copy = copy)))
  copy_referents(code, environment(value), names(formals(value)), environment(copy), done)
  unnamed <- lapply(indirect_functions(code, environment(value)), function(name) call(name))
  copy_referents(as.call(c(quote(`{`), unnamed)), environment(value), character(), environment(copy), done)
  copy
}

# The functions that code may reach without calling them: by a string, or as the user's methods of its generics.
indirect_functions <- function(code, env) {
  strings <- function(x) if (is.character(x)) x else if (is.call(x)) unlist(lapply(as.list(x), strings))
  own <- unique(c(names(env), names(globalenv())))
  methods <- lapply(paste0(unique(all.names(code)), "."), function(generic) own[startsWith(own, generic)])
  names <- unique(c(strings(code), unlist(methods)))
  grep("^[[:alpha:].][[:alnum:]._]{0,200}$", names, value = TRUE, perl = TRUE, useBytes = TRUE)
}

seal_terms <- function(terms, columns) {
  environment(terms) <- sealed_environment(attr(terms, "variables"), environment(terms), columns)
  terms
}

# do.call() puts values into the call, and formulas bring their environments.
seal_call <- function(x, columns) {
  if (!is.recursive(x)) {
    x
  } else if (inherits(x, "quosure")) {
    seal_call(rlang::quo_get_expr(x), columns)
  } else if (inherits(x, "formula")) {
    tree <- seal_call(attr(x, "tree"), columns)
    attributes(x) <- list(class = "formula", .Environment = sealed_environment(x, environment(x), columns))
    as_tree(x, tree)
  } else if (calls(x, "function")) {
    x[1:3]
  } else if ((is.call(x) && !calls(x, c("~", "+"))) || (is.list(x) && !is.data.frame(x))) {
    seal_parts(x, columns)
  } else {
    seal_value(x, list())
  }
}

seal_parts <- function(x, columns) {
  for (i in seq_along(x)) {
    if (is.recursive(x[[i]])) {
      x[[i]] <- seal_call(x[[i]], columns)
    }
  }
  x
}
