#' Read a row for each visit
#'
#' `visits = by_visit(id, visit)` tells an estimator, or [pats_crossfit()], that `data` has a
#' row for each patient and visit, in any order. Each formula then serves every visit, and
#' `previous()` in it gives the patient's own value at their previous visit.
#'
#' A patient's stages are their visits in order, however many they have. Without `shared`, the fit
#' is that of the same data laid out wide, with a rule for each stage. A term that is constant at a
#' stage, as `previous(x)` is at the first, is left out there.
#'
#' With `shared = TRUE` the visits have one treatment model, one treatment-free model, one
#' blip and one rule. The patient is the unit of every variance, resample and fold, and tables call all the visits
#' stage 1. The fit warns if the blip drifts, that is, changes over the visits, with p < 0.01 and by over a quarter of
#' its size; [pats_check_blip()] shows that test. Sharing is for the CE and the fully adaptive estimators, two
#' treatments or arms, and linear rules; see [pats-compatibility].
#'
#' `eligible`, `propensity`, `weights` and `cluster` are read by row. `cluster` must be constant within a patient, or
#' recorded once. So must the outcome, unless `total` is given, and `weights`, unless it is `"each"`.
#' `previous()` looks at the rows before `subset`
#' picks any, so a baseline row can serve the first visit and then be left out.
#'
#' @section An outcome at each visit:
#' `total = "each"` takes each visit's own outcome, as in a micro-randomised trial, a diary or repeated measures. The
#' blip is the effect on that outcome alone. The fit is that of one stage, with a row for each visit and the patient as
#' cluster, so it works with every estimator, with trees and with doses, and `weights` may differ by visit. Its values
#' are means for one visit, with the earlier treatments as they were observed.
#'
#' Its rule is best in the long run only if a treatment leaves later visits as they were. The fit warns if a treatment
#' clearly moves the next visit's outcome. A visit with a missing outcome is dropped alone; to allow for such visits,
#' give [dropout_augmented()] or [dropout_weights()], which then model whether each visit's outcome is recorded.
#'
#' @section Follow-up:
#' For survival, give `outcome = Surv(start, stop, event)`, or `Surv(time, event)` and the time of each
#' visit as `start = ~ day` in the `censoring`. Time runs from each patient's first visit, and visits from
#' the horizon on are ignored. For drop-out, a patient has left if their outcome is missing; or, from
#' that visit on, if a treatment is.
#'
#' Each row's own covariates model being censored during it, whether or not it has a decision. So a study with one
#' decision can have time-varying predictors of censoring: make only the first row `eligible`.
#' A shared fit takes [censoring_weights()] or [dropout_weights()]. It has one model for all the rows, on the time since
#' the patient's first visit, as [survival::coxph()] would fit it to `Surv(start, stop, censored)`.
#' Otherwise each stage has a model, for the rows from its decision up to the next, timed from the stage's start.
#' Time-varying predictors can make the weights extreme, so in an unshared fit prefer [censoring_augmented()].
#'
#' If patients leave at another rate in the rows with no decision, put what sets those rows apart in the formula. Where
#' such a row lacks a predictor, the patient's last value is carried forward, with a warning. For drop-out in an
#' unshared fit each visit has its own logistic model, but visits with no decision share one where few leave.
#'
#' @param id,visit Each is a bare column or expression, a column name as a string, or a one-sided
#'   formula. `id` labels the patient. `visit` holds numbers, dates or an ordered factor.
#' @param shared A logical: do the visits share one blip and one rule?
#' @param total `NULL`, or for an outcome that varies by visit a string: whether the patient's is its
#'   `"sum"`, its `"mean"` or the `"last"`; or `"each"`, to keep each visit's own, which implies one rule for them all.
#' @param x A column, or an expression in columns.
#' @param first One value, for a patient's first visit. By default it is 0, `FALSE` or the first level.
#' @return `by_visit()` gives an object for the argument `visits`, and `previous()` a value for each row.
#' @seealso `vignette("visits")`.
#' @examples
#' set.seed(1)
#' d <- data.frame(id = rep(1:300, each = 6), visit = 1:6, symptom = rnorm(1800), lab = rnorm(1800))
#' d$A <- rbinom(1800, 1, plogis(d$lab))
#' d$gain <- with(d, lab + A * (0.2 + symptom + 0.5 * lab) + rnorm(1800))
#' x <- ~ symptom + lab + previous(A)
#' fit <- pats_ce_dwols(
#'   gain, update(x, A ~ .), x, ~ symptom + lab, ~symptom, d,
#'   visits = by_visit(id, visit, shared = TRUE, total = "sum")
#' )
#' fit
#' pats_check_blip(fit)
#' head(augment(fit, d))
#' update(fit, visits = by_visit(id, visit, total = "each"))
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
