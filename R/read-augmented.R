#' Doubly robust adjustment for censoring and drop-out
#'
#' @description
#' These functions let you estimate a treatment rule when some patients' outcomes are not observed. Pass the result
#' as the `censoring` argument of [pats()], of any other estimator, or of [pats_crossfit()].
#'
#' * Use `censoring_augmented()` for a right-censored survival time, given as `outcome = Surv(time, event)`.
#'   Treatments are then compared by their restricted mean survival time (RMST) up to a `horizon`, or by the
#'   probability of surviving to that horizon. Only the horizon is required, as in `censoring_augmented(horizon = 60)`.
#' * Use `dropout_augmented()` for an outcome that is `NA` for the patients who dropped out.
#'
#' Both functions use augmented inverse probability of censoring weights (IPCW). They are the recommended choice,
#' because they are more robust and more precise than the plain weights of [censoring_weights()] and
#' [dropout_weights()].
#'
#' @section Assumptions:
#' These assumptions are in addition to the causal assumptions of [pats()].
#'
#' * **Censoring is not informative.** Given the variables in the fit, being censored says nothing about a patient's
#'   outcome. For drop-out, this means that the outcome is missing at random. Put in `formula` every variable that
#'   predicts both censoring and the outcome.
#' * **Positivity.** Every kind of patient has some probability of remaining uncensored up to the horizon, or of
#'   remaining in the study to its end.
#' * **One of two models is correct.** The *censoring model* gives each patient's probability of remaining uncensored.
#'   The *outcome regressions* predict the outcome from the patients who remained uncensored. The method combines the
#'   two into an augmented outcome for every patient, censored or not. That outcome is unbiased if the censoring model
#'   is correct, and nearly unbiased if the outcome regressions are correct. Plain weights rely on the censoring model
#'   alone.
#'
#' @section The predictors in each model:
#' `formula` gives the predictors of the censoring model. If you leave it out, the predictors are the stage's treatment
#' (as a stratum, in a Cox model) and the terms of `treatment_free`. This default is reduced to the treatment alone if
#' fewer than ten patients are censored for each column of the model, and when `model = "km"`. Printing the fit shows
#' which default was used.
#'
#' The outcome regressions use the terms of the stage's outcome model, together with those of `formula`. All standard
#' errors and bootstraps allow for the estimation of both models. `vignette("methods")` gives the equations.
#'
#' @section Survival up to a horizon:
#' The data need each patient's follow-up time, and a status that is 1 or `TRUE` for an event and 0 or `FALSE` for
#' censoring. Choose a `horizon`, in the units of the times, that a good number of patients on each treatment were
#' followed up to. The fit stops with an error if the horizon is beyond the follow-up.
#'
#' `scale` sets the meaning of the *blip*, which is the effect of a treatment, compared with the reference treatment,
#' for patients with given covariates.
#'
#' * With `scale = "rmst"`, the outcome is the time lived up to the horizon. A blip is a difference in RMST, in the
#'   units of the times.
#' * With `scale = "survival"`, the outcome is being alive at the horizon. A blip is a difference in survival
#'   probability.
#'
#' Unlike the mean survival time, both can be estimated when the study ends while some patients are still alive.
#' A patient who is censored exactly at the horizon counts as having survived to it. Times that differ only by rounding
#' error are treated as tied, with each other and with the horizon.
#'
#' `model` chooses the model of the time to censoring:
#'
#' * `"cox"`, the default, is a Cox proportional hazards model, with Breslow's method for ties and for the baseline
#'   hazard. Its formula may contain `strata()`.
#' * `"km"` is the Kaplan-Meier curve of censoring, estimated within each combination of the formula's variables.
#' * `"weibull"` and `"lognormal"` are parametric models with those distributions.
#'
#' @section Competing risks:
#' Make the status a factor whose first level means censored, and name the event of interest in `cause`. A patient who
#' has an event of any kind has a known outcome, and is not treated as censored. The `"rmst"` scale is then the horizon
#' minus the time lost to the cause. The `"survival"` scale is one minus the cumulative incidence of the cause.
#'
#' A patient who has a competing event first, such as death before relapse, counts as free of the cause. A treatment
#' could therefore look good because it causes competing events. The printed fit shows the number of competing events,
#' and the fit warns if its rule clearly makes them more likely.
#'
#' @section Survival with several stages:
#' Give `start`, and `formula` if you use it, as lists with an entry for each stage. For example,
#' `start = list(NULL, ~ remission)` says that the second treatment was chosen at the time in the column `remission`.
#' That column is `NA` for patients who never reached the second stage. Measure every time from the start of the
#' first stage. The outcome is the total survival from that time 0. If a `start` is a duration (a `difftime`), it is
#' converted to the units of the outcome.
#'
#' A stage includes the patients who are `eligible` for it and began it before the horizon. Its censoring model is
#' fitted to the time that they spent in the stage, which ends when they begin another stage. The partial blip of a
#' later stage, which is the blip averaged over the variables that the rule does not use, is weighted so that it also
#' represents the patients who were censored before that stage.
#'
#' Some patients reach a stage but have no treatment decision there, for example because they refuse a second
#' randomisation. Keep their `start`, and set `eligible` to `FALSE` for them. From that time on they get a separate
#' censoring model, with the formula of their last eligible stage. If all of them are censored, they are represented
#' by the patients who did have the decision.
#'
#' @section Drop-out:
#' Keep the rows of the patients who dropped out, with `NA` for everything that was not measured. A patient has
#' remained in the study through a stage if the next stage's treatment is recorded or, at the last stage, if the
#' outcome is recorded. The censoring model is a logistic regression of remaining in the study, fitted to the patients
#' who began the stage. All of those patients are used to estimate the propensity scores, and to average the blip over
#' the variables that the rule does not use. At a later stage, that average is weighted so that it also represents the
#' patients who dropped out earlier.
#'
#' A measurement taken after the treatment may predict drop-out, but it is missing for patients who left before it
#' was taken. In that case, give the stage a list of formulas, one for each *visit* before the next decision. Each
#' visit gets its own model, and a patient has remained through a visit if the variables of the next formula are
#' recorded. For example, `list(~ A + baseline, ~ A + month2)` uses the first formula for drop-out before `month2` was
#' measured, and the second for drop-out after it.
#'
#' A patient whose `eligible` is `FALSE` at a stage has not dropped out, but can still drop out during that stage. Such
#' patients get a separate model, with the formula of their last eligible stage. A patient who misses a stage or a
#' visit and then returns is treated as having dropped out from the missed one on, and the fit says so in a message.
#'
#' If the data have a row for each visit, see [by_visit()].
#'
#' @param formula `NULL` for the default predictors, a one-sided formula, or a list with an entry for each stage. It
#'   gives the predictors of censoring or drop-out, which may include the stage's treatment. For drop-out, a stage's
#'   entry may itself be a list with a formula for each visit; with one stage, `formula` is that list.
#' @param model A string that names the model of the time to censoring: `"cox"` (the default), `"km"`, `"weibull"` or
#'   `"lognormal"`.
#' @param horizon A positive number: the time up to which survival is compared, in the units of the outcome's times.
#'   It must be given.
#' @param truncate A number above 0 and at most 1, or `NULL`. The inverse probabilities of remaining uncensored are
#'   capped at this quantile of their values among the uncensored patients. The default of 1, like `NULL`, caps nothing.
#' @inheritParams censoring_weights
#' @return An object of class `pats_censoring`, to pass as an estimator's `censoring` argument. It only holds the
#'   settings; the estimator fits the models. The estimated weights are then in `fit$censoring$weight`, and
#'   `plot(fit, type = "weights")` shows them.
#' @seealso [pats_value()] for the RMST or the survival curve under the estimated rule, and `vignette("follow-up")` for
#'   examples with several stages.
#' @references
#' Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of regression coefficients when some regressors are
#' not always observed. *Journal of the American Statistical Association*, 89(427), 846--866.
#' \doi{10.1080/01621459.1994.10476818}
#'
#' Robins, J. M. and Finkelstein, D. M. (2000). Correcting for noncompliance and dependent censoring in an AIDS
#' clinical trial with inverse probability of censoring weighted (IPCW) log-rank tests. *Biometrics*, 56(3), 779--788.
#' \doi{10.1111/j.0006-341X.2000.00779.x}
#'
#' Royston, P. and Parmar, M. K. B. (2013). Restricted mean survival time: An alternative to the hazard ratio for the
#' design and analysis of randomized trials with a time-to-event outcome. *BMC Medical Research Methodology*, 13, 152.
#' \doi{10.1186/1471-2288-13-152}
#' @family censoring and drop-out
#' @concept RMST
#' @concept restricted mean survival time
#' @concept IPCW
#' @concept inverse probability of censoring weights
#' @concept survival analysis
#' @concept right censoring
#' @concept competing risks
#' @concept doubly robust
#' @concept missing at random
#' @concept loss to follow-up
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' # A registry of breast cancer: who lives longer with hormonal therapy?
#' registry <- transform(survival::rotterdam, months = dtime / 30.44, er_pos = er >= 10)
#' fit <- pats_ce_dwols(
#'   outcome = survival::Surv(months, death),
#'   treatment = hormon ~ age + meno + log1p(nodes) + er_pos, # the propensity score model
#'   treatment_free = ~ age + meno + log1p(nodes) + er_pos, # the outcome without treatment
#'   blip = ~ er_pos + meno, # every effect modifier
#'   tailor = ~er_pos, # the variables that the rule may use
#'   data = registry,
#'   censoring = censoring_augmented(horizon = 60)
#' )
#' # The effects are differences in months lived during the first five years.
#' summary(fit)
#' pats_effects(fit)
#'
#' # The RMST under the estimated rule, and under simpler strategies
#' pats_value(fit, seed = 1)
#'
#' # Choose the predictors of censoring yourself.
#' update(fit, censoring = censoring_augmented(~ age + year, horizon = 60))
#'
#' # Compare five-year survival probabilities instead.
#' update(fit, censoring = censoring_augmented(horizon = 60, scale = "survival"))
#'
#' # Drop-out: some patients leave before an interim measurement, and others after it.
#' set.seed(1)
#' d <- transform(pats_simulate(1000), interim = Y + rnorm(1000))
#' d$Y[runif(1000) < plogis(d$interim - 3)] <- NA
#' d[runif(1000) < 0.2 * d$X2, c("interim", "Y")] <- NA
#' pats_ce_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, tailor = ~X1, data = d,
#'   censoring = dropout_augmented(list(~X2, ~interim))
#' )
#' @export
censoring_augmented <- function(formula = NULL, model = c("cox", "km", "weibull", "lognormal"), truncate = 1,
                                horizon = NULL, scale = c("rmst", "survival"), start = NULL, cause = NULL,
                                unit = NULL) {
  if (is.null(horizon)) {
    stop_pats(
      "argument", "`censoring_augmented()` needs a `horizon`.",
      "Give the time up to which survival is compared, by name: `censoring_augmented(horizon = 60)`."
    )
  }
  model <- check_choice(model, "model", c("cox", "km", "weibull", "lognormal"))
  as_augmented(censoring_weights(formula %||% ~1, model, truncate, horizon, scale, start, cause, unit), formula)
}

#' @rdname censoring_augmented
#' @export
dropout_augmented <- function(formula = NULL, truncate = 1) {
  as_augmented(dropout_weights(formula %||% ~1, truncate), formula)
}

# `formula` is the user's own. If it is NULL, add_censoring_terms() chooses the default terms.
as_augmented <- function(weights, formula) {
  replace(weights, c("formula", "augmented"), list(formula, TRUE))
}
