# Everything that a new fit is checked for.

report_diagnostics <- function(fit, study, options) {
  stages <- seq_along(fit$stages)
  lapply(stages, report_models, fit = fit)
  report_censoring(fit, study)
  lapply(stages, report_thin_profiles, fit = fit)
  report_variance(fit)
  report_layout(fit)
  check <- pseudo_outcome_advice(fit)
  if (!is.null(check)) {
    warn_pats("pseudo_outcome", check[1], check[-1])
  }
  report_competing(fit, study, options$censoring)
}

# The warning's lines, or NULL if the two pseudo-outcomes agree well enough.
pseudo_outcome_advice <- function(fit) {
  check <- fit$pseudo_outcome_check
  if (length(check$differing) == 0) {
    return(NULL)
  }
  c(
    paste0(
      "The published and the consistent pseudo-outcome differ by more than a standard error in ",
      show_names(check$differing), "; the recommendation changes for ", show_count(check$changed), " of ",
      show_count(row_count(fit), "patient"), "."
    ),
    "The published one loses any effect of a treatment that passes through a later non-tailoring modifier.",
    "Set `pseudo_outcome = \"consistent\"` to keep it."
  )
}
