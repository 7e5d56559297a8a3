# From a study to a fit that has its designs and no estimates yet.

build_fit <- function(study, options) {
  censoring <- options$censoring
  outcome <- layout_outcome(study, censoring)
  study$observed <- if (has_residuals(censoring)) outcome$observed
  built <- build_stages(study, options)
  stages <- lapply(built, `[[`, "stage")
  check_bandwidth(options$bandwidth, stages)
  input <- new_input(
    outcome$value, study$weights, study[["held"]], cluster_numbers(study), layout_input(study),
    lapply(built, `[[`, "input"), censoring_input(study, censoring, outcome, built), options
  )
  follow_up <- if (!is.null(censoring)) {
    new_follow_up(
      censoring, paste0(describe_follow_up(censoring), describe_defaults(input$censoring$intervals)),
      lapply(study$decisions, `[[`, "censoring"), lapply(study$decisions, `[[`, "interim")
    )
  }
  new_fit(study, options, stages, follow_up, fitted_layout(study), outcome, input)
}

# The `censoring` entry of the core's input; see new_input(). `built` is from build_stages().
censoring_input <- function(study, censoring, outcome, built) {
  if (is.null(censoring)) {
    return(NULL)
  }
  codings <- treatment_codings(lapply(built, `[[`, "stage"))
  intervals <- as.list(layout_intervals(study, censoring, codings))
  intervals <- if (is_augmented(censoring)) add_subintervals(intervals, built) else intervals
  list(
    type = if (censoring$type == "aft") "aft" else if (is_augmented(censoring)) "augmented" else "weights",
    model = censoring$model, truncate = censoring$truncate, earlier = is.null(censoring$uncorrected),
    observed = as.double(outcome$observed), intervals = Filter(loses_someone, intervals)
  )
}

# A phrase that says which predictors the default censoring models used; NULL if none was a default.
describe_defaults <- function(intervals) {
  intervals <- Filter(function(interval) {
    !is.null(interval$default) && interval$visit == 1 && interval$stage == interval$decided
  }, intervals)
  on <- vapply(intervals, function(interval) {
    if (interval$default) "alone" else "and the predictors of the outcome"
  }, character(1))
  at <- if (length(unique(on)) > 1) paste(" at stage", vapply(intervals, `[[`, numeric(1), "stage"))
  if (length(on) > 0) {
    paste0("; the weights depend on ", listing(unique(paste0("the treatment ", on, at)), "and on", Inf))
  }
}
