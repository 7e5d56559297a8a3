# A treatment can prevent one event by causing another first.

# Compares the rule with each fixed strategy, on the chance of a competing event.
report_competing <- function(fit, study, censoring) {
  competing <- competing_events(study, censoring)
  if (!any(competing == 1) || !can_refit(fit)) {
    return(invisible())
  }
  strategies <- value_strategies(fit)
  fixed <- which(vapply(strategies$policy, is.list, logical(1)))
  rule <- lapply(seq_along(fit$stages), function(j) pad(rule_codes(fit, j), fit$stages[[j]]$eligible))
  fit <- without_tailoring(with_outcome(fit, competing))
  policies <- c(list(rule), strategies$policy[fixed])
  scored <- tryCatch(policy_scores(fit, draw_folds(fit, NULL, 1), policies), pats_error = function(e) NULL)
  if (is.null(scored)) {
    return(invisible())
  }
  rise <- paired_differences(fit, scored$scores, 1, 1 - 0.01 / length(fixed), numeric(length(policies)))[-1, ]
  if (any(rise$conf.low > 0)) {
    worst <- which.max(rise$conf.low)
    given <- mapply(show_treatment, list(fit), seq_along(fit$stages), policies[[1 + worst]])
    given <- paste(treatment_names(study), "=", given, collapse = ", then ")
    others <- show_values(setdiff(study$states, censoring$cause), last = "or")
    warn_pats(
      "competing",
      locate(
        at(NULL, "cause"), "the rule raises the chance of ", others, " by ", round(100 * rise$estimate[worst], 1),
        " percentage points, against ", given, " for everyone. Those patients count as spared ",
        show_values(censoring$cause), "."
      ),
      "To count every event as a failure, make the status TRUE for any of them, and leave `cause` out."
    )
  }
}
