# Which environment, or which running function, a name belongs to.

home_of <- function(name, env) {
  while (!identical(env, emptyenv())) {
    if (exists(name, env, inherits = FALSE)) {
      return(env)
    }
    env <- parent.env(env)
  }
}

is_users_environment <- function(env) {
  !is.null(env) && (identical(env, globalenv()) || !nzchar(environmentName(env)))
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
  owner <- if (!is.na(frame)) sys.function(frame)
  if (typeof(owner) == "closure" && !identical(owner, eval)) owner
}

is_function_frame <- function(env) {
  !is.null(function_of_frame(env))
}

belongs_to_function <- function(name, env) {
  is_function_frame(home_of(name, env))
}

is_argument_of <- function(name, env) {
  owner <- function_of_frame(env)
  !is.null(owner) && name %in% names(formals(owner))
}
