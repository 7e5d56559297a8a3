#' Censoring weights and accelerated failure time models
#'
#' @description
#' These functions let you estimate a treatment rule from a right-censored survival time, given as
#' `outcome = Surv(time, event)`. Pass the result as the `censoring` argument of [pats()] or of another estimator.
#'
#' * `censoring_weights()` uses inverse probability of censoring weights (IPCW).
#' * `censoring_aft()` uses an accelerated failure time (AFT) model of the survival time.
#'
#' **For most analyses, start with [censoring_augmented()] instead.** Plain weights are valid only if the censoring
#' model is correct, whereas the augmented method can also rely on a model of the outcome.
#'
#' @section Assumptions:
#' In addition to the causal assumptions of [pats()], the weights need three things. Censoring must be independent of
#' the survival time, given the variables in `formula`. The censoring model must be correctly specified. And every kind
#' of patient must have some probability of remaining uncensored until their outcome is known (positivity). The fit
#' warns when the data contradict the weights.
#'
#' @section How the weights are used:
#' The outcome model is fitted to the patients whose outcome is known. Each is weighted by the inverse of their
#' probability of remaining uncensored. The outcome model includes the *blip*, which is the effect of a treatment,
#' compared with the reference treatment, for patients with given covariates.
#'
#' All patients, censored or not, are used to estimate the propensity scores. They are also all used when the
#' conditional expectation (CE) and integrate estimators average the blip over the variables that the rule does not use.
#'
#' @section Survival up to a horizon:
#' Give a `horizon` whenever you can. A blip is then a difference in restricted mean survival time (RMST), or in the
#' probability of surviving to the horizon. The censoring models, competing risks and several stages then work as they
#' do for the augmented method, and the help page of [censoring_augmented()] describes them.
#'
#' @section Log survival time, with no horizon:
#' Without a `horizon`, the fit can have only one stage, and a blip is a difference in mean log survival time. That
#' mean depends on the longest survival times, so weights cannot estimate it if the study ends before those times can
#' be observed.
#'
#' * `model = "logistic"` is a logistic regression of the event indicator, as in Talbot, Moodie and Diorio's paper.
#'   It assumes that, given the covariates, whether a patient is censored is unrelated to their survival time.
#'   **This assumption fails when censoring comes from the end of the study**, because the long survivors are then the
#'   ones who are censored. The blips are then biased, in either direction.
#' * `"weibull"` and `"lognormal"` model the censoring time. A patient's weight is the inverse of the probability that
#'   the censoring time exceeds their own survival time. These models suit censoring at the end of the study, provided
#'   that the length of follow-up is independent of the survival time, given the covariates, and can be longer than any
#'   survival time.
#'
#' @section The accelerated failure time model:
#' `censoring_aft()` also estimates differences in mean log survival time, at one stage. It works with the estimators
#' that use dynamic weighted ordinary least squares (dWOLS), and not with G-estimation. It replaces their least squares
#' by an AFT model, which is fitted to all patients with the balancing weights of dWOLS.
#'
#' The AFT model needs no censoring model, and it can extrapolate beyond the end of follow-up. In return, it relies on
#' the chosen distribution and on the `treatment_free` model being correct.
#'
#' `vignette("validation")` reports the bias of each of these options in simulations.
#'
#' @param formula A one-sided formula, or a list with one for each stage. It gives the predictors of censoring, which
#'   may include the stage's treatment.
#' @param model A string that names the censoring model: `"cox"`, `"km"` (Kaplan-Meier), `"weibull"`, `"lognormal"` or
#'   `"logistic"`. With a `horizon` the default is `"cox"`, and `"logistic"` is not allowed. Without one the default is
#'   `"logistic"`.
#' @param truncate A number above 0 and at most 1, or `NULL`. The weights are capped at this quantile (type 7 of
#'   [quantile()]) of the uncensored patients' weights. The default of 1, like `NULL`, caps nothing. The sandwich
#'   variance treats the cap as fixed, whereas a bootstrap computes it again in each replicate.
#' @param horizon `NULL`, or a positive number: the time up to which survival is compared, in the units of the
#'   outcome's times. `scale`, `start` and `cause` can be used only with a horizon.
#' @param scale A string: `"rmst"` (the default) for the restricted mean survival time, or `"survival"` for the
#'   probability of surviving to the horizon.
#' @param start `NULL` for one stage. For several stages, a list of the times at which the stages began. Its first entry
#'   is `NULL`. Each later entry is a one-sided formula, a column name or a vector, with `NA` for a patient who never
#'   began that stage. If the data have [a row for each visit][by_visit], `start` is instead one formula or column name
#'   that gives the time of each visit.
#' @param cause `NULL`, or a string. With competing risks the status is a factor, and `cause` names the level that is
#'   the event of interest.
#' @param unit `NULL`, or a string such as `"months"`: the unit of time to print. By default it is taken from the name
#'   of the time variable, if that name contains a unit.
#' @param corrected A logical. Leave it at its default; see [pats-earlier-versions].
#' @param dist A string that names the distribution of the survival time: `"weibull"` (the default), `"lognormal"` or
#'   `"loglogistic"`.
#' @return An object of class `pats_censoring`, to pass as an estimator's `censoring` argument. It only holds the
#'   settings; the estimator fits the models. With `censoring_weights()`, the estimated weights are then in
#'   `fit$censoring$weight`, and `plot(fit, type = "weights")` shows them.
#' @references
#' Robins, J. M. and Finkelstein, D. M. (2000). Correcting for noncompliance and dependent censoring in an AIDS
#' clinical trial with inverse probability of censoring weighted (IPCW) log-rank tests. *Biometrics*, 56(3), 779--788.
#' \doi{10.1111/j.0006-341X.2000.00779.x}
#'
#' Royston, P. and Parmar, M. K. B. (2013). Restricted mean survival time: An alternative to the hazard ratio for the
#' design and analysis of randomized trials with a time-to-event outcome. *BMC Medical Research Methodology*, 13, 152.
#' \doi{10.1186/1471-2288-13-152}
#'
#' Simoneau, G., Moodie, E. E. M., Nijjar, J. S. and Platt, R. W. (2020). Estimating optimal dynamic treatment regimes
#' with survival outcomes. *Journal of the American Statistical Association*, 115(531), 1531--1539.
#' \doi{10.1080/01621459.2019.1629939}
#'
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#' @family censoring and drop-out
#' @concept IPCW
#' @concept inverse probability of censoring weights
#' @concept RMST
#' @concept restricted mean survival time
#' @concept AFT
#' @concept accelerated failure time model
#' @concept survival analysis
#' @concept right censoring
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' # A registry of breast cancer, with a rule that uses receptor status and menopause
#' patients <- transform(survival::rotterdam, er_pos = er >= 10, pr_pos = pgr >= 10)
#' patients$months <- patients$dtime / 30.44
#' fit <- pats_ce_dwols(
#'   outcome = survival::Surv(months, death),
#'   treatment = hormon ~ age + meno + log1p(nodes) + er_pos + pr_pos,
#'   treatment_free = ~ age + meno + log1p(nodes) + er_pos + pr_pos,
#'   blip = ~ er_pos + meno + pr_pos,
#'   tailor = ~ er_pos + meno,
#'   data = patients,
#'   # A Cox model of censoring, in age, year of surgery and treatment
#'   censoring = censoring_weights(~ age + year + hormon, horizon = 60)
#' )
#' # The effects are differences in months lived during the first five years.
#' fit
#'
#' # Look for extreme weights.
#' plot(fit, type = "weights")
#'
#' # With an AFT model, the effects are differences in mean log survival time.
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
    stop_pats(
      "argument", paste0(show_names(names(which(needless))), " needs a `horizon`."),
      "Give the time up to which survival is compared, as in `horizon = 60`."
    )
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
      c(horizon_advice(study), "For mean log survival time instead, use `censoring_weights()` or `censoring_aft()`.")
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
