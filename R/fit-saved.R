# The layout of a fit, and how an older one is brought up to it.

# A change to the layout needs a new number, a step in migrate_fit() and a saved
# fit under tests/testthat/fixtures.
format_version <- 2L

# Every function that takes a fit passes it through here, and uses the result.
check_fit <- function(fit) {
  if (!inherits(fit, "pats")) {
    stop_argument("fit", "a fit from `pats_ce_dwols()` or one of its siblings", fit)
  }
  if (!isTRUE(fit$format_version <= format_version)) {
    stop_pats("version", "This fit was saved by a newer version of pats.", "Update the package to use it.")
  }
  if (fit$format_version < format_version) migrate_fit(fit) else fit
}

migrate_fit <- function(fit) {
  fit$variance <- list(type = if (has_sandwich(fit)) "sandwich" else "none", covariance = fit$sandwich, df = Inf)
  # What a call that names no option meant when the fit was made.
  fit$defaults <- list(pseudo_outcome = "published", variance = "sandwich", stratify = FALSE)
  fit$padding <- fit$na.action
  fit$columns <- lapply(fit$columns, as_vector)
  for (j in seq_along(fit$stages)) {
    fit$stages[[j]]$kind <- fit$input$stages[[j]]$kind <- "binary"
    fit$input$stages[[j]]$labels <- fit$stages[[j]]$label
    fit$input$stages[[j]]$eligible <- if (!is.null(fit$stages[[j]]$eligible)) fit$stages[[j]]$eligible + 0
    known <- fit$input$stages[[j]]$known_propensity
    fit$input$stages[[j]]["known_propensity"] <- list(if (!is.null(known)) list(known))
  }
  old <- fit$input$censoring
  if (!is.null(old)) {
    fit$input$censoring$spells <- whole_follow_up(old$model, old$design, old$event, fit$input$outcome)
    fit$censoring$reports <- list(fit$censoring$report)
  }
  fit$format_version <- 2L
  fit
}
