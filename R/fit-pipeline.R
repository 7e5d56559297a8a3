# The one path from an estimator's arguments to a fit: read, build, solve, diagnose.

# `frame` is the estimator's evaluation frame, which holds its arguments. `name` is the function that the fit's call
# shows.
estimate_strategy <- function(method, frame, call, name) {
  force_arguments(frame, names(call))
  local_wording(isTRUE(check_visits(frame$visits)$shared), environment())
  options <- read_options(method, frame)
  study <- read_study(frame, options)
  report_idle_arguments(names(call), frame, study, options)
  fit <- with_layout_advice(study, solve_study(study, options, options$variance))
  call[[1]] <- as.symbol(name)
  fit <- remember_call(fit, call, frame, study)
  with_layout_advice(study, report_diagnostics(fit, study, options))
  as_pats(compact_if_large(fit))
}

# Builds and solves a fit. It is returned without its class, since `$` is far slower on a list that has one.
solve_study <- function(study, options, variance) {
  solve_fit(unclass(build_fit(study, options)), variance)
}
