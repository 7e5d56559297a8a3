#' Handle a censored outcome
#'
#' Values for the `censoring` argument of [pats()], for one stage with
#' `outcome = Surv(time, event)`. The outcome that is modelled is log time, so a
#' blip is a difference in mean log survival time.
#'
#' `censoring_weights()` solves the outcome equations on the uncensored
#' patients, each weighted by one over the probability of being uncensored. The
#' propensity model and the CE or integrate step use everyone. If nobody is
#' censored the weights are 1.
#'
#' * `"logistic"` models the event indicator, as Talbot, Moodie and Diorio do.
#'   It assumes that, given the covariates, being censored is unrelated to the
#'   survival time. **That fails when censoring comes from the end of the
#'   study**, which censors the long survivors, and the blips are then
#'   biased, in either direction.
#' * `"weibull"` and `"lognormal"` model the censoring time, and use the
#'   probability that it exceeds the patient's own survival time. They suit
#'   end-of-study censoring, provided that follow-up can outlast the survival
#'   times.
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
#' @param formula A one-sided formula: the predictors of censoring, which may
#'   include the treatment.
#' @param model A string: `"logistic"`, `"weibull"` or `"lognormal"`.
#' @param truncate A number above 0 and at most 1, or `NULL`. The weights are
#'   capped at this quantile (type 7) of the uncensored patients' weights. 1 and
#'   `NULL` cap nothing. The sandwich variance takes the cap as fixed; a
#'   bootstrap finds it again in each replicate.
#' @param dist A string: `"weibull"`, `"lognormal"` or `"loglogistic"`.
#' @return An object of class `pats_censoring`.
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' patients <- transform(survival::rotterdam, er_pos = er >= 10, pr_pos = pgr >= 10)
#' fit <- pats_ce_dwols(
#'   outcome = survival::Surv(dtime, death),
#'   treatment = hormon ~ age + meno + log1p(nodes) + er_pos + pr_pos,
#'   treatment_free = ~ age + meno + log1p(nodes) + er_pos + pr_pos,
#'   blip = ~ er_pos + meno + pr_pos,
#'   tailor = ~ er_pos + meno,
#'   data = patients,
#'   censoring = censoring_weights(~ age + log1p(nodes) + hormon, truncate = 0.999)
#' )
#' coef(fit)
#' coef(update(fit, censoring = censoring_aft("weibull")))
#' @export
censoring_weights <- function(formula, model = c("logistic", "weibull", "lognormal"), truncate = 1) {
  if (missing(formula) || !rlang::is_formula(formula, lhs = FALSE)) {
    stop_argument("formula", "a one-sided formula, such as `~ age + A`", if (!missing(formula)) formula)
  }
  truncate <- truncate %||% 1
  if (!is_number(truncate) || truncate <= 0 || truncate > 1) {
    stop_argument("truncate", "a quantile above 0 and at most 1, such as 0.999", truncate)
  }
  model <- check_choice(model, "model", c("logistic", "weibull", "lognormal"))
  structure(list(type = "weights", model = model, formula = formula, truncate = truncate), class = "pats_censoring")
}

#' @rdname censoring_weights
#' @export
censoring_aft <- function(dist = c("weibull", "lognormal", "loglogistic")) {
  dist <- check_choice(dist, "dist", c("weibull", "lognormal", "loglogistic"))
  structure(list(type = "aft", model = dist), class = "pats_censoring")
}

#' @export
print.pats_censoring <- function(x, ...) {
  cat("Censoring: ", describe_censoring(x), "\n", sep = "")
  invisible(x)
}

describe_censoring <- function(censoring) {
  if (censoring$type == "aft") {
    return(paste(censoring$model, "accelerated failure time model"))
  }
  capped <- if (censoring$truncate < 1) paste(", capped at their", censoring$truncate, "quantile")
  paste0(censoring$model, " censoring weights", capped)
}

check_censoring <- function(censoring, solver) {
  if (!is.null(censoring) && !inherits(censoring, "pats_censoring")) {
    stop_argument("censoring", "the result of `censoring_weights()` or `censoring_aft()`", censoring)
  }
  if (identical(censoring$type, "aft") && solver == "gest") {
    stop_pats(
      "censoring", "`censoring_aft()` works with the dWOLS estimators, not with G-estimation.",
      "Use a dWOLS estimator, or `censoring_weights()`."
    )
  }
  censoring
}

check_survival_outcome <- function(study, censoring) {
  where <- at(NULL, "outcome")
  label <- backticked(study$outcome_label)
  refuse <- function(problem, remedy) stop_pats("censoring", paste0(where, label, problem), remedy)
  if (is.null(study$event)) {
    if (!is.null(censoring)) {
      refuse(" is not a survival time, yet `censoring` is set.", "Use `outcome = Surv(time, event)`.")
    }
    return(invisible())
  }
  if (length(study$stages) > 1) {
    refuse(
      " is a censored outcome, which is supported for one stage only.", "Fit one stage, or use an uncensored outcome."
    )
  }
  early <- study$rows[study$outcome <= 0]
  if (length(early) > 0) {
    refuse(
      paste0(" has a time of zero or less, which has no logarithm, in ", show_rows(early), "."),
      "Correct the times; an event on the first day can be given half a day."
    )
  }
  if (!any(study$event == 1)) {
    refuse(" has no event: everyone is censored.", "Check that the event is coded 1 or TRUE.")
  }
  if (is.null(censoring) && any(study$event == 0)) {
    refuse(
      paste0(" is censored for ", show_count(sum(study$event == 0), "patient"), ", and `censoring` is not set."),
      "Set `censoring = censoring_weights(...)` or `censoring = censoring_aft(...)`."
    )
  }
}

censoring_input <- function(study, censoring, known) {
  if (is.null(censoring)) {
    return(NULL)
  }
  eligible <- study$stages[[1]]$eligible
  if (!all(eligible)) {
    stop_pats(
      "censoring", paste0(at(1, "eligible"), "with one stage, ineligible patients have no part in the fit."),
      "Leave them out with `subset`, so that the censoring model does too."
    )
  }
  design <- if (censoring$type == "weights") {
    new_design(study$censoring_terms, study$columns, study$rows, at(NULL, "censoring"), known)$columns
  }
  list(
    type = censoring$type, model = censoring$model, truncate = censoring$truncate, event = study$event,
    spells = whole_follow_up(censoring$model, design, study$event, log(study$outcome))
  )
}

# Weights for log time have one spell, or none if nobody is censored.
whole_follow_up <- function(model, design, event, log_time) {
  spell <- list(
    stage = 1, model = model, member = rep(1, length(event)), stayed = event, design = design, time = log_time
  )
  if (!is.null(design) && any(event == 0)) list(spell) else list()
}
