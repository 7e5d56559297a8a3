# Runs the diagnostics of a new fit.

report_diagnostics <- function(fit, study, options) {
  stages <- seq_along(fit$stages)
  lapply(stages, report_models, fit = fit)
  report_censoring(fit, study)
  lapply(stages, report_thin_profiles, fit = fit)
  lapply(stages, report_constant_subgroups, fit = fit)
  report_variance(fit)
  report_trees(fit)
  report_layout(fit, study)
  advice <- pseudo_outcome_advice(fit)
  if (!is.null(advice)) {
    warn_pats("pseudo_outcome", advice[1], advice[-1])
  }
  report_competing(fit, study, options$censoring)
}

# The lines of the warning that the published and the consistent pseudo-outcome disagree; NULL if they do not.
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
    "The published one omits any effect of a treatment that is mediated by a later effect modifier outside `tailor`.",
    "Set `pseudo_outcome = \"consistent\"` to include that effect."
  )
}
