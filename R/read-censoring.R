#' Weight for a censored outcome
#'
#' Values for the `censoring` argument of [pats()], with `outcome = Surv(time, event)`.
#' `censoring_weights()` solves the outcome equations on the patients whose outcome
#' is known, each weighted by one over the chance of that. The propensity model and
#' the CE or integrate step use everyone. Everything then rests on the model of
#' censoring, so **start with [censoring_augmented()]**, which has two chances to be right.
#'
#' Give a `horizon` wherever you can. That page describes the models of censoring up
#' to one, competing risks and several stages, which are the same here.
#'
#' @section Log time:
#' Without a `horizon` there is one stage, and a blip is a difference in mean log
#' survival time. No study that ends before its patients do can estimate that.
#'
#' * `"logistic"` models the event indicator, as Talbot, Moodie and Diorio do.
#'   It assumes that, given the covariates, being censored is unrelated to the
#'   survival time. **That fails when censoring comes from the end of the
#'   study**, which censors the long survivors, and the blips are then
#'   biased, in either direction.
#' * `"weibull"` and `"lognormal"` model the censoring time, and use the
#'   probability that it exceeds the patient's own survival time. They suit
#'   end-of-study censoring, provided that follow-up is independent of the survival
#'   times, given the covariates, and can outlast them.
#'
#' A fit warns when its data contradict the weights.
#'
#' `censoring_aft()` fits an accelerated failure time model to everyone, with
#' the balancing weights, in place of least squares. It is for the dWOLS
#' estimators. It needs no censoring model and can reach past the end of
#' follow-up, but only by trusting the distribution and the treatment-free model.
#'
#' `vignette("validation")` measures each option's bias.
#'
#' @param formula A one-sided formula, or a list with one for each stage: the
#'   predictors of censoring, which may include the stage's treatment.
#' @param model A string: `"cox"`, `"km"`, `"weibull"`, `"lognormal"` or, for log
#'   time only and there the default, `"logistic"`.
#' @param truncate A number above 0 and at most 1, or `NULL`. The weights are
#'   capped at this quantile (type 7) of the uncensored patients' weights. 1 and
#'   `NULL` cap nothing. The sandwich variance takes the cap as fixed; a
#'   bootstrap finds it again in each replicate.
#' @param horizon `NULL` or a positive number, in the units of the times.
#' @param scale A string: `"rmst"` for the restricted mean survival time, or
#'   `"survival"` for the probability of surviving to the horizon.
#' @param start `NULL`, or a list of the times at which each stage began: `NULL`
#'   for the first, and then a one-sided formula, a column name or a vector, with
#'   `NA` for a patient who never began that stage.
#'   With [visits][by_visit] it is one formula or column name: the time of each visit.
#' @param cause `NULL` or a string: the level of a factor status that counts.
#' @param unit `NULL` or a string, such as `"months"`, for printing. By default it
#'   is read from the name of the time.
#' @param corrected A logical. `FALSE` gives the results of pats 0.2.0 with several stages,
#'   which are biased: it left those who refuse a stage in the earlier one's model, and
#'   averaged a later blip over those who stayed.
#' @param dist A string: `"weibull"`, `"lognormal"` or `"loglogistic"`.
#' @return An object of class `pats_censoring`.
#' @seealso [dropout_augmented()] for an outcome that is missing.
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' patients <- transform(survival::rotterdam, er_pos = er >= 10, pr_pos = pgr >= 10)
#' patients$months <- patients$dtime / 30.44
#' fit <- pats_ce_dwols(
#'   outcome = survival::Surv(months, death),
#'   treatment = hormon ~ age + meno + log1p(nodes) + er_pos + pr_pos,
#'   treatment_free = ~ age + meno + log1p(nodes) + er_pos + pr_pos,
#'   blip = ~ er_pos + meno + pr_pos,
#'   tailor = ~ er_pos + meno,
#'   data = patients,
#'   censoring = censoring_weights(~ age + year + hormon, horizon = 60)
#' )
#' fit
#' coef(update(fit, censoring = censoring_aft("weibull")))
#' @export
censoring_weights <- function(formula, model = c("logistic", "weibull", "lognormal", "cox", "km"), truncate = 1,
                              horizon = NULL, scale = c("rmst", "survival"), start = NULL, cause = NULL, unit = NULL,
                              corrected = TRUE) {
  weights <- new_weights("weights", if (!missing(formula)) formula, truncate, corrected)
  model <- if (missing(model) && !is.null(horizon)) "cox" else model
  weights$model <- check_choice(model, "model", c("logistic", "weibull", "lognormal"), c("cox", "km"))
  if (!is.null(horizon)) {
    return(with_horizon(weights, horizon, check_choice(scale, "scale", c("rmst", "survival")), start, cause, unit))
  }
  needless <- c(scale = rlang::is_string(scale), start = !is.null(start), cause = !is.null(cause))
  if (any(needless)) {
    stop_pats("argument", paste0(show_names(names(which(needless))), " needs a `horizon`."), "Give one.")
  }
  weights
}

#' @rdname censoring_weights
#' @export
censoring_aft <- function(dist = c("weibull", "lognormal", "loglogistic")) {
  dist <- check_choice(dist, "dist", c("weibull", "lognormal", "loglogistic"))
  structure(list(type = "aft", model = dist), class = "pats_censoring")
}

#' @export
print.pats_censoring <- function(x, ...) {
  cat("Censoring: ", describe_follow_up(as_follow_up(x)), "\n", sep = "")
  invisible(x)
}

# The checked settings for inverse probability of censoring weights (IPCW). `type` is "weights" for a survival time, or
# "dropout".
new_weights <- function(type, formula, truncate, corrected) {
  formulas <- if (is.list(formula)) formula else list(formula)
  formulas <- if (type == "dropout" && all(lengths(formulas) > 0)) unlist(formulas) else formulas
  if (length(formulas) == 0 || !all(vapply(formulas, rlang::is_formula, logical(1), lhs = FALSE))) {
    stop_argument("formula", "a one-sided formula, such as `~ age + A`, or a list of them", formula)
  }
  truncate <- truncate %||% 1
  if (!is_number(truncate) || truncate <= 0 || truncate > 1) {
    stop_argument("truncate", "a quantile above 0 and at most 1, such as 0.999", truncate)
  }
  weights <- list(type = type, formula = formula, truncate = truncate)
  structure(c(weights, if (!check_flag(corrected, "corrected")) list(uncorrected = TRUE)), class = "pats_censoring")
}

with_horizon <- function(weights, horizon, scale, start, cause, unit) {
  if (!is_number(horizon) || horizon <= 0) {
    stop_argument("horizon", "one positive number, in the units of the times", horizon)
  }
  if (weights$model == "logistic") {
    stop_pats(
      "argument", "`model = \"logistic\"` does not work with a `horizon`: it ignores when patients were censored.",
      "Use `model = \"cox\"`."
    )
  }
  if (!any(is.null(start), is.list(start), rlang::is_formula(start), rlang::is_string(start))) {
    stop_argument("start", "a list by stage, as in `list(NULL, ~ relapse_time)`; or with `visits`, one column", start)
  }
  strings <- list(cause = cause, unit = unit)
  for (name in names(Filter(function(x) !is.null(x) && !rlang::is_string(x), strings))) {
    stop_argument(name, "one string", strings[[name]])
  }
  replace(weights, c("horizon", "scale", "start", names(strings)), c(list(horizon, scale, start), strings))
}

# With no `censoring`, a survival time is still checked. log_time_outcome() later requires that nobody is censored.
#' @export
prepare_follow_up.default <- function(study, censoring) {
  if (is.null(study$event)) study else check_survival_outcome(study, censoring)
}

#' @export
prepare_follow_up.pats_log_time <- function(study, censoring) {
  check_survival_outcome(study, censoring)
  if (censoring$model %in% c("cox", "km")) tie_study_times(study, NULL) else study
}

#' @export
check_follow_up.default <- function(study, censoring) {
  invisible()
}

#' @export
follow_up_outcome.default <- function(study, censoring) {
  if (is.null(study$event)) {
    list(value = study$outcome, label = study$outcome_label)
  } else {
    log_time_outcome(study, censoring)
  }
}

log_time_outcome <- function(study, censoring) {
  where <- locate(at(NULL, "outcome"), backticked(study$outcome_label))
  refuse <- function(problem, remedy) stop_pats("censoring", locate(where, problem), remedy)
  not_positive <- study$rows[study$outcome <= 0]
  if (!any(study$event == 1)) {
    refuse(" has no event: everyone is censored.", "Check that the event is coded 1 or TRUE.")
  }
  if (is.null(censoring) && any(study$event == 0)) {
    refuse(
      paste0(" is censored for ", show_count(sum(study$event == 0), "patient"), ", and `censoring` is not set."),
      c(horizon_advice(study), "For mean log time instead, use `censoring_weights()` or `censoring_aft()`.")
    )
  }
  if (length(not_positive) > 0) {
    refuse(
      paste0(" has a time of zero or less, which has no logarithm, in ", show_rows(not_positive), "."),
      "Correct the times; an event on the first day can be given half a day."
    )
  }
  list(value = log(study$outcome), observed = study$event, label = paste("log time of", study$outcome_label))
}
