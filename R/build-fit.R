# From a study to a fit that has its designs and no estimates yet.

build_fit <- function(study, options) {
  censoring <- options$censoring
  outcome <- observation_in(study, censoring)$outcome(study, censoring)
  study$known <- if (has_residuals(censoring)) outcome$known
  built <- build_stages(study, options)
  stages <- lapply(built, `[[`, "stage")
  check_bandwidth(options$bandwidth, stages)
  check_published(options, stages)
  input <- new_input(
    outcome$value, study$weights, study[["held"]], cluster_numbers(study), visits_input(study),
    lapply(built, `[[`, "input"), censoring_input(study, censoring, outcome, built), options
  )
  follow_up <- if (!is.null(censoring)) {
    new_follow_up(
      censoring, paste0(describe_follow_up(censoring), describe_defaults(input$censoring$spells)),
      lapply(study$stages, `[[`, "censoring"), lapply(study$stages, `[[`, "interim")
    )
  }
  new_fit(study, options, stages, follow_up, fitted_visits(study), outcome, input)
}

# The paper defines its pseudo-outcome for two values and a final outcome only.
check_published <- function(options, stages) {
  arms <- lengths(lapply(stages, `[[`, "levels"))
  beyond <- c(if (any(arms > 2)) "several arms", if (any(arms == 0)) "`dose()`")
  beyond <- c(beyond, if (!is.null(options$censoring)) "`censoring`", if (options$reduction == "aipw") "AIPW")
  if (options$pseudo_outcome == "published" && length(stages) > 1 && length(beyond) > 0) {
    stop_pats(
      "argument", paste0("`pseudo_outcome = \"published\"` does not work with ", listing(beyond), "."),
      "The paper has no such form. Leave `pseudo_outcome` out."
    )
  }
}
