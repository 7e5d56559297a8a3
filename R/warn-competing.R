# The warning that a rule may prevent the event of interest only by causing a competing event first.

# Compares the probability of a competing event under the rule with that under each fixed strategy. The intervals share
# a 1% level, by Bonferroni's correction.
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
  increase <- paired_differences(fit, scored$scores, 1, 1 - 0.01 / length(fixed), numeric(length(policies)))[-1, ]
  if (any(increase$conf.low > 0)) {
    worst <- which.max(increase$conf.low)
    comparator <- mapply(show_treatment, list(fit), seq_along(fit$stages), policies[[1 + worst]])
    comparator <- paste(treatment_names(study), "=", comparator, collapse = ", then ")
    others <- show_values(setdiff(study$states, censoring$cause), last = "or")
    warn_pats(
      "competing",
      locate(
        at(NULL, "cause"), "the rule raises the probability of ", others, " by ",
        round(100 * increase$estimate[worst], 1), " percentage points, compared with ", comparator, " for everyone. ",
        "Patients with a competing event count as free of ", show_values(censoring$cause), "."
      ),
      "To count every event as a failure, make the status TRUE for any of them, and leave `cause` out."
    )
  }
}
