#' Analyse longitudinal data with a row for each visit
#'
#' @description
#' `by_visit()` lets you estimate a dynamic treatment regime from data in long format, with a row for each patient and
#' visit, such as health records or a micro-randomised trial. Pass `visits = by_visit(id, visit)` to [pats()], to any
#' other estimator, or to [pats_crossfit()]. The rows may be in any order, and patients may have different numbers of
#' visits.
#'
#' Give one formula for each model, instead of a list. That formula is used at every visit. In a formula, `previous(x)`
#' is the value of `x` at the same patient's previous visit.
#'
#' @section Choosing the analysis:
#' The *blip* is the effect of a visit's treatment, compared with the reference treatment, for patients with a given
#' history. The arguments `shared` and `total` decide which outcome it refers to, and whether it differs between visits.
#'
#' | **Outcome** | **Rule** | **Arguments of `by_visit()`** |
#' | --- | --- | --- |
#' | One for each patient | One for each visit | `id, visit` |
#' | One for each patient | The same at all visits | `id, visit, shared = TRUE` |
#' | The sum over a patient's visits | The same at all visits | `id, visit, shared = TRUE, total = "sum"` |
#' | Each visit's own | The same at all visits | `id, visit, total = "each"` |
#'
#' `total = "mean"` and `total = "last"` work like `"sum"`, and all three can also be used without `shared`. If the
#' outcome is recorded at each visit and the treatment acts quickly, start with `total = "each"`, which is the most
#' precise. If you expect a delayed benefit or harm, use the patient's total or final outcome.
#'
#' @section Assumptions:
#' The causal assumptions of [pats()] must hold at every visit. In particular, the models must adjust for the
#' confounders of each visit's treatment, such as earlier treatments and measurements. A row's covariates must have been
#' measured before that row's treatment was chosen. The sections below give the further assumptions of each analysis.
#'
#' @section The data:
#' * Without `total`, a patient has one outcome. Repeat it in all of the patient's rows, or record it in one row and
#'   leave `NA` in the others.
#' * The estimator's `cluster` and `weights` must likewise be constant within a patient, or recorded once. With
#'   `total = "each"`, `weights` may differ between visits. You need not pass the patient as `cluster`.
#' * `eligible` and `propensity` are read for each row. For example, `eligible = ~ previous(A) == 0` describes a
#'   treatment that is started once and then continued.
#' * `previous()` is computed before `subset` selects any rows. A baseline row can therefore supply the previous values
#'   for the first visit, and then be left out by `subset`. For two visits back, write `previous(previous(x))`.
#'
#' @section A rule for each visit:
#' By default, a patient's first visit is stage 1, their second is stage 2, and so on. The fit is the same as for those
#' data in wide format, with separate models and a separate rule at each stage. A term that is constant at a stage is
#' left out of that stage's models, as `previous(x)` is at the first visit.
#'
#' @section One rule shared by all visits:
#' With `shared = TRUE`, all visits have the same propensity score model, treatment-free model, blip and rule. The blip
#' is the effect of one visit's treatment on the patient's outcome, if the rule is followed at the later visits.
#' Standard errors, bootstrap resamples and cross-validation folds all keep a patient's visits together. Tables of
#' results label all the visits as stage 1.
#'
#' Sharing assumes that the blip is the same at every visit. A change in the blip over the visits is called *drift*. The
#' fit tests for drift, and warns if p < 0.01 and the change is more than a quarter of the blip's size.
#' [pats_check_blip()] shows the test. To allow for drift, add the visit or its time to `blip`.
#'
#' Sharing works with the conditional expectation (CE) estimators and the fully adaptive estimators, for linear rules
#' that choose among two or more treatments. It does not work with doses or trees; see [pats-compatibility].
#'
#' @section An outcome at each visit:
#' With `total = "each"`, every visit has its own outcome, as in a micro-randomised trial, a diary study or other
#' repeated measures. Put in each row the outcome that followed that row's treatment. The blip is the effect on that
#' outcome alone. The fit is a one-stage analysis of all the rows, with the patient as the cluster, so it works with
#' every estimator, with trees and with doses. [pats_value()] then estimates the mean outcome at one visit, with the
#' earlier treatments as they were observed.
#'
#' The estimated rule is best in the long run only if a treatment has no effect on later visits. The fit warns if a
#' treatment clearly changes the outcome at the next visit, but it does not look further ahead.
#'
#' A visit whose outcome is missing is dropped, and the patient's other visits are kept. To adjust for such visits,
#' give [dropout_augmented()] or [dropout_weights()] as `censoring`. They then model whether each visit's outcome is
#' recorded.
#'
#' @section Survival and drop-out:
#' There are two ways to give a survival time, and both need a `horizon` in the `censoring` argument:
#'
#' * `outcome = Surv(start, stop, event)`, where each row is the interval from one visit to the next.
#' * `outcome = Surv(time, event)`, with the time of each visit given as `start`, as in
#'   `censoring_augmented(horizon = 365, start = ~ day)`.
#'
#' Time is counted from each patient's first visit. Visits at or after the horizon are ignored.
#'
#' With drop-out, a patient counts as having left the study if their outcome is missing. A patient whose treatment is
#' missing at a visit counts as having left from that visit on. **A patient whose rows simply stop counts as having
#' completed the study**, and `total = "sum"` adds only those rows. To mark a drop-out, keep the row of the patient's
#' last visit, with `NA` as its outcome.
#'
#' The censoring model uses each row's covariates to predict censoring during that row's interval, whether or not the
#' row has a treatment decision. A study with a single decision can therefore have time-varying predictors of
#' censoring: make only each patient's first row `eligible`.
#'
#' * With `shared = TRUE`, use [censoring_weights()] or [dropout_weights()]. One censoring model is fitted to all the
#'   rows. For survival its time scale is the time since the patient's first visit, as [survival::coxph()] would fit
#'   it to `Surv(start, stop, censored)`.
#' * With a rule for each visit, each stage has its own censoring model. It covers the rows from that stage's decision
#'   up to the next decision, with time counted from the start of the stage. Prefer [censoring_augmented()] here,
#'   because time-varying predictors can make plain weights extreme. For drop-out, each visit has its own logistic
#'   model, except that visits with no decision share a model where few patients leave.
#'
#' If patients leave at a different rate in the rows with no decision, add a variable that marks those rows to the
#' censoring formula. If a row with no decision lacks a predictor of censoring, the patient's last value is carried
#' forward, with a warning.
#'
#' @param id,visit Each is a bare column or expression, a column name as a string, or a one-sided formula. `id`
#'   identifies the patient. `visit` puts a patient's rows in order, and holds numbers, dates or an ordered factor.
#' @param shared A logical. If `TRUE`, all visits share one blip and one rule. If `FALSE`, each visit has its own.
#' @param total `NULL` if each patient has one outcome, or a string if the outcome is recorded at each visit. `"sum"`,
#'   `"mean"` and `"last"` make the patient's outcome the sum, the mean or the last of those values. `"each"` keeps each
#'   visit's own outcome, and always fits one rule for all visits. `total` cannot be used with a survival time.
#' @param x A column of the data, or an expression in its columns.
#' @param first One value, which `previous()` returns at a patient's first visit. By default it is 0 for numbers,
#'   `FALSE` for a logical, and the first level for a factor. For a date it must be given.
#' @return `by_visit()` returns an object of class `pats_visits`, to pass as an estimator's `visits` argument.
#'   `previous()` returns a vector with a value for each row. It works only within the formulas of a fit that has
#'   `visits`.
#' @seealso `vignette("visits")` for a longer example.
#' @references
#' Boruvka, A., Almirall, D., Witkiewitz, K. and Murphy, S. A. (2018). Assessing time-varying causal effect moderation
#' in mobile health. *Journal of the American Statistical Association*, 113(523), 1112--1121.
#' \doi{10.1080/01621459.2017.1305274}
#'
#' Chakraborty, B., Ghosh, P., Moodie, E. E. M. and Rush, A. J. (2016). Estimating optimal shared-parameter dynamic
#' regimens with application to a multistage depression clinical trial. *Biometrics*, 72(3), 865--876.
#' \doi{10.1111/biom.12493}
#'
#' Klasnja, P., Hekler, E. B., Shiffman, S., Boruvka, A., Almirall, D., Tewari, A. and Murphy, S. A. (2015).
#' Microrandomized trials: An experimental design for developing just-in-time adaptive interventions. *Health
#' Psychology*, 34(Suppl), 1220--1228. \doi{10.1037/hea0000305}
#' @family repeated visits
#' @concept micro-randomised trial
#' @concept micro-randomized trial
#' @concept MRT
#' @concept longitudinal data
#' @concept long format
#' @concept repeated measures
#' @concept time-varying treatment
#' @concept shared parameters
#' @concept dynamic treatment regime
#' @examples
#' # 300 patients have six visits each. The effect of treatment A on a visit's relief
#' # depends on a symptom and on a laboratory test, but the rule may use only the symptom.
#' set.seed(1)
#' d <- data.frame(id = rep(1:300, each = 6), visit = 1:6, symptom = rnorm(1800), lab = rnorm(1800))
#' d$A <- rbinom(1800, 1, plogis(d$lab))
#' d$relief <- with(d, lab + A * (0.2 + symptom + 0.5 * lab) + rnorm(1800))
#' head(d)
#'
#' # One rule for all visits, for each visit's own outcome, as in a micro-randomised trial
#' fit <- pats_ce_dwols(
#'   outcome = relief,
#'   treatment = A ~ symptom + lab + previous(A),
#'   treatment_free = ~ symptom + lab + previous(A),
#'   blip = ~ symptom + lab,
#'   tailor = ~symptom,
#'   data = d,
#'   visits = by_visit(id, visit, total = "each")
#' )
#' summary(fit)
#'
#' # Check the blip model.
#' pats_check_blip(fit)
#'
#' # The estimated effect and the recommended treatment at each visit
#' head(augment(fit, d))
#'
#' # One rule that maximises each patient's total relief, which allows for delayed effects
#' update(fit, visits = by_visit(id, visit, shared = TRUE, total = "sum"))
#' @order 1
#' @export
by_visit <- function(id, visit, shared = FALSE, total = NULL) {
  check_given(c("id", "visit"), environment(), "by_visit")
  columns <- lapply(list(id = rlang::enquo(id), visit = rlang::enquo(visit)), function(given) {
    rlang::new_formula(NULL, rlang::quo_get_expr(given), rlang::quo_get_env(given))
  })
  total <- if (!is.null(total)) check_choice(total, "total", c("sum", "mean", "last"), "each")
  if (identical(total, "each")) {
    if (!missing(shared) && !check_flag(shared, "shared")) {
      inform_pats(
        "ignored", "`shared = FALSE` is ignored with `total = \"each\"`, which fits one rule for every visit.",
        "To let the rule differ, put the visit in `blip` and `tailor`.", argument = "shared"
      )
    }
    shared <- TRUE
  }
  structure(c(columns, list(shared = check_flag(shared, "shared"), total = total)), class = "pats_visits")
}

#' @export
print.pats_visits <- function(x, ...) {
  rule <- if (x$shared) "one rule for every visit" else "a rule for each visit"
  rule <- paste0(rule, if (identical(x$total, "each")) ", with an outcome at each")
  cat("Visits: ", deparse1(x$visit[[2]]), " within ", deparse1(x$id[[2]]), "; ", rule, "\n", sep = "")
  invisible(x)
}

check_visits <- function(visits) {
  if (!is.null(visits) && !inherits(visits, "pats_visits")) {
    stop_argument("visits", "the result of `by_visit(id, visit)`", visits)
  }
  visits
}

# The layout of long data; see new_layout(). For each row of `data`, `by_row` has its `id` and `visit`, its `place` once
# sorted, and the row of the visit `before`, or 0.
read_layout <- function(visits, data, where = at(NULL, "visits")) {
  if (is.null(data)) {
    stop_pats("argument", "`visits` needs `data`.", "Give the data frame that has a row for each visit.")
  }
  evaluated <- Map(function(formula, evaluate) {
    evaluate(rlang::new_quosure(formula[[2]], environment(formula)), data, "visits")
  }, visits[c("id", "visit")], c(eval_label_argument, eval_column_argument))
  by_row <- lapply(evaluated, function(column) {
    check_length(column$value, "visits", nrow(data))
    value <- plain_column(column$value, column$label, where)
    if (is.matrix(value)) stop_argument("visits", "one column for each of `id` and `visit`", value) else value
  })
  layout <- new_layout(
    if (identical(visits$total, "each")) "each" else if (visits$shared) "shared" else "staged",
    total = visits$total, by_row = by_row, labels = vapply(evaluated, `[[`, "", "label"),
    columns = unlist(lapply(evaluated, `[[`, "columns"), use.names = FALSE)
  )
  # These formulas find the patient and the visit in data that are given after the fit.
  layout[c("id", "visit")] <- Map(function(column, formula) {
    if (column$label %in% names(data)) rlang::new_formula(NULL, as.symbol(column$label), baseenv()) else formula
  }, evaluated, seal_call(visits[c("id", "visit")], names(data)))
  check_patient_labels(layout, where)
  check_visit_labels(layout, where)
  order <- order(by_row$id, by_row$visit, method = "radix")
  layout$by_row$place <- unsorted(seq_along(order), order)
  layout <- arranged(layout, order)
  layout$by_row$before <- unsorted(shifted(order), order) * !layout$first
  visit <- sorted(unclass(by_row$visit), order)
  repeated <- order[visit == shifted(visit)]
  refuse_visits(
    layout, repeated[!layout$first[repeated]], where, "a visit is repeated",
    "Keep one row for each patient and visit. If each site numbers its own patients, use `paste(site, id)`."
  )
  layout
}
