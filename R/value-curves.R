# Survival curves by strategy: the value of being free of the event at each of several times.

# The sorted `times`, each patient's `event` time, and the outcome's `label` and time `unit`.
read_curves <- function(fit, times) {
  horizon <- fit$censoring$horizon
  if (is.null(horizon)) {
    stop_pats(
      "horizon", "`times` needs a fit of a survival outcome with a `horizon`, and this fit has no horizon.",
      "Refit with `outcome = Surv(time, event)` and `censoring = censoring_augmented(horizon = )`, at the last time."
    )
  }
  if (!is.numeric(times) || length(times) == 0 || !all(is.finite(times) & times >= 0)) {
    stop_argument("times", "numbers that are not negative or missing, in the units of the horizon", times)
  }
  times <- sort(unique(as.double(times)))
  if (length(times) > max_times) {
    stop_pats(
      "argument",
      paste0("`times` has ", show_count(length(times)), " values, and the most is ", show_count(max_times), "."),
      "Use a grid, such as `seq(0, horizon, length.out = 100)` with the fit's horizon."
    )
  }
  if (max(times) > horizon * (1 + 1e-12)) {
    stop_pats(
      "horizon", paste0("`times` goes to ", format(max(times)), ", past the fit's horizon of ", format(horizon), "."),
      "Ask for earlier times, or refit with a later `horizon`."
    )
  }
  survival <- fit$survival %||% saved_survival(fit, times)
  label <- if (survival$competing) {
    paste("probability of no", survival$cause)
  } else {
    paste(c("survival", if (!is.null(survival$cause)) paste("free of", survival$cause)), collapse = " ")
  }
  list(times = times, event = survival$time, label = label, unit = survival$unit)
}

# Rebuilds `fit$survival` for a fit that was saved without it, from its outcome and label. A restricted survival time
# gives the status at every time before the horizon, and a survival indicator gives it only at the horizon. The pattern
# matches the labels that those earlier versions wrote, so it must keep their words.
saved_survival <- function(fit, times) {
  horizon <- fit$censoring$horizon
  form <- "^(survival(?: free of .*)?|(?:chance of no|time not lost to) .*) (at|to|by) (?:time \\S+|\\S+ (.*))$"
  words <- regmatches(fit$outcome_label, regexec(form, fit$outcome_label, perl = TRUE))[[1]]
  probability <- words[3] == "at" || startsWith(words[2], "chance")
  if (any((times < horizon) == probability)) {
    stop_pats(
      "version",
      paste0(
        "This fit was saved by an earlier version of pats, and records survival only ",
        if (probability) "at" else "before", " its horizon of ", format(horizon), "."
      ),
      "Refit it, as by `update(fit)`."
    )
  }
  outcome <- outcome_values(fit)
  list(
    time = if (probability) ifelse(outcome == 1, Inf, horizon) else replace(outcome, outcome >= horizon, Inf),
    unit = if (nzchar(words[4])) words[4], competing = words[2] != "survival",
    cause = if (words[2] != "survival") sub("^(survival free of|chance of no|time not lost to) ", "", words[2])
  )
}

# As compare_scores(), for each time and policy. `scored` and `widening` are those of the fit's own outcome. At each
# time the widening is the same multiple of the standard error as it is there.
curve_values <- function(fit, curves, strategies, scored, first, level, widening, adjust, support) {
  count <- length(strategies$name)
  relative_widening <- widening / mean_scores(fit, scored$scores, level, 0, adjust)$std.error
  relative_widening[!is.finite(as.matrix(relative_widening))] <- 0
  at_time <- function(time) {
    averaged <- average_scores(fit, scored$splits, function(split) {
      survival_scores(fit, as.double(curves$event > time), split$fold, Map(`%||%`, split$treatments, strategies$policy))
    })
    widening <- relative_widening * mean_scores(fit, averaged$scores, level, 0, adjust)$std.error
    compare_scores(fit, averaged, first, level, widening, adjust, support)
  }
  # Times with no event between them have the same outcome.
  events <- findInterval(curves$times, sort(curves$event))
  compared <- lapply(curves$times[!duplicated(events)], at_time)[match(events, unique(events))]
  values <- do.call(rbind, lapply(compared, `[[`, "table"))
  # Before the first event survival is exactly 1, and any departure from that is rounding error.
  values$estimate[rep(events == 0, each = count)] <- 1
  values$std.error[rep(events == 0, each = count)] <- 0
  covariance <- Map(function(result, varies) result$covariance[[1]] * varies, compared, events > 0)
  fit <- with_outcome(fit, as.double(curves$event > fit$censoring$horizon))
  fit$outcome_label <- curves$label
  report_impossible_values(fit, values$estimate)
  if (adjust) {
    values <- with_risk_limits(fit, values, rep(strategies$name == "observed care", length(curves$times)), level)
  }
  list(
    table = cbind(time = rep(curves$times, each = count), values, row.names = NULL), covariance = covariance,
    seed_error = unlist(lapply(compared, `[[`, "seed_error"))
  )
}

survival_scores <- function(fit, alive, fold, policies) {
  if (all(alive == 1)) {
    return(matrix(1, length(alive), length(policies)))
  }
  fit <- with_outcome(fit, alive)
  scores <- policy_scores(fit, fold, policies)$scores
  if (!can_refit(fit) || has_covariates(fit)) {
    return(scores)
  }
  sweep(scores, 2, folding_noise(fit, fold, policies))
}

has_covariates <- function(fit) {
  designs <- function(j) c(list(model_columns(fit, j, "treatment_free")), blip_designs(fit, j, "blip"))
  any(unlist(lapply(seq_along(fit$stages), function(j) lengths(designs(j)))) > 1)
}

# For each policy, its cross-fitted value less its whole-sample value. Even for fixed treatments these differ by a term
# of order 1/n, since the folds do not have equal weight. With no covariates there is nothing to overfit, so the
# difference can be removed, which leaves the Kaplan-Meier estimate. For an estimated rule it is measured on the version
# estimated from all the patients.
folding_noise <- function(fit, fold, policies) {
  has_treatments <- vapply(policies, is.list, logical(1))
  fixed <- lapply(policies[has_treatments], function(policy) if (is_folded(policy)) rev(policy$folds)[[1]] else policy)
  # The core reports a whole-sample value only if the folds' treatments differ from the whole sample's. So each policy
  # is also passed with the treatments received in place of its folds'.
  received <- rep(list(lapply(seq_along(fit$stages), received_codes, fit = fit)), max(fold))
  scored <- policy_scores(fit, fold, c(fixed, lapply(fixed, function(policy) list(folds = c(received, list(policy))))))
  columns <- seq_along(fixed)
  noise <- score_means(fit, scored$scores[, columns, drop = FALSE]) - scored$unstable_value[-columns]
  replace(numeric(length(policies)), has_treatments, replace(noise, is.na(noise), 0))
}
