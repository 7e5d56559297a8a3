# From a study to a fit that has its designs and no estimates yet.

build_fit <- function(study, options) {
  censoring <- options$censoring
  outcome <- layout_outcome(study, censoring)
  study$known <- if (has_residuals(censoring)) outcome$known
  built <- build_stages(study, options)
  stages <- lapply(built, `[[`, "stage")
  check_bandwidth(options$bandwidth, stages)
  input <- new_input(
    outcome$value, study$weights, study[["held"]], cluster_numbers(study), layout_input(study),
    lapply(built, `[[`, "input"), censoring_input(study, censoring, outcome, built), options
  )
  follow_up <- if (!is.null(censoring)) {
    new_follow_up(
      censoring, paste0(describe_follow_up(censoring), describe_defaults(input$censoring$spells)),
      lapply(study$stages, `[[`, "censoring"), lapply(study$stages, `[[`, "interim")
    )
  }
  new_fit(study, options, stages, follow_up, fitted_layout(study), outcome, input)
}
