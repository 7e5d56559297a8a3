# What kind of outcome a fit has.

observed_outcomes <- function(fit) {
  outcome_values(fit)[(outcome_observed(fit) %||% 1) != 0]
}

is_log_time <- function(fit) {
  startsWith(fit$outcome_label, "log time of ")
}

has_log_outcome <- function(fit) {
  is_log_time(fit) || rlang::is_call(tryCatch(str2lang(fit$outcome_label), error = function(e) NULL), "log", n = 1)
}

has_binary_outcome <- function(fit) {
  if (is_log_time(fit)) {
    return(FALSE)
  }
  outcomes <- observed_outcomes(fit)
  all(utils::head(outcomes, 100) %in% 0:1) && all(outcomes %in% 0:1)
}

# Whole numbers that stay far from zero, as a blood pressure does, do not behave as counts.
has_count_outcome <- function(fit) {
  outcome <- observed_outcomes(fit)
  is.null(fit$censoring$horizon) && min(outcome) %in% 0:1 && all(outcome == round(outcome))
}

# The `ends` that a mean cannot pass, and `why`; NULL if there are none.
outcome_bounds <- function(fit) {
  horizon <- fit$censoring$horizon
  if (has_binary_outcome(fit)) {
    list(ends = 0:1, why = "is binary")
  } else if (!is.null(horizon)) {
    list(ends = c(0, horizon), why = paste("lies between 0 and", show_count(horizon)))
  } else if (!is_log_time(fit) && min(observed_outcomes(fit)) >= 0) {
    list(ends = c(0, Inf), why = "is never negative")
  }
}

# A difference in the outcome that is too small to be anything else.
rounding_error <- function(fit) {
  1e-9 * max(abs(observed_outcomes(fit)))
}
