#' The value of a rule
#'
#' The mean outcome if every patient followed the fit's rule, the fully adaptive
#' rule, treatment at every stage, treatment at none, or the care observed. With arms
#' or doses, those two give way to each sequence of arms, or of the observed doses'
#' quartiles; if that is over 24, to the first of each stage, the second, and so on.
#'
#' A patient's outcome under a strategy is their observed outcome plus, at each
#' stage, their own full blip times the change in treatment. Rules are
#' cross-fitted: each patient is scored by a rule and blips learnt on the other
#' folds, with a correction from the patient's own residuals, so noise that a
#' rule has followed earns it nothing. The value of a rule is thus that of the
#' rules learnt from the training folds, which is a little below the value of the
#' best rule. It is doubly robust as the blips are, and needs `blip` to be right. An
#' augmented fit's scores are augmented too, so in a trial they need no model to be right.
#' A [pats_crossfit()] fit is valued by its own scores.
#'
#' Standard errors come from the spread of the scores, and honour `weights` and
#' `cluster`. That spread misses the noise in a rule on which the folds disagree,
#' as when treatment does nothing. So two terms join its standard error, in
#' quadrature: the gap between its cross-fitted and plug-in values, and the value
#' that it would lose if its blips moved by their own sampling error. For a rule that
#' visits share, its value takes only the larger of the two, and its differences both. Intervals
#' use t quantiles if the fit's do. With effectively under 100 clusters, each one's influence is
#' corrected for its share of the weight, and the degrees of freedom are Satterthwaite's.
#' The value of a binary outcome has Wilson's interval, as in [pats_effects()].
#'
#' With few patients for each coefficient, the gain from tailoring is slightly
#' understated. With censoring or drop-out, a value depends on the assumptions
#' about them more than a difference does.
#'
#' @section A rule that visits share:
#' A strategy's value needs the blip with that strategy followed afterwards, which changes over the visits. So each is
#' valued with a working blip: the terms of `blip`, their products with the visit's position, and an intercept for each
#' visit. `vignette("methods")` has the details. The same goes for [pats_select()], survival curves and the plot of
#' thresholds. A warning names any strategy that few patients support.
#'
#' @section The regimes of a SMART:
#' `rules = "embedded"` lists each way to give one treatment at each stage, in place of the rows
#' that treat everyone alike. A stage's options are those that the regime's followers received
#' there, and a stage that none of them is `eligible` for is left out. So give responders and
#' non-responders a stage each. Unless the fit is augmented, a later `blip` needs the earlier treatment.
#'
#' @section Values that rest on few patients:
#' A value is a weighted sum of the patients' outcomes. If only two patients took one of a regime's paths, or
#' had a rule's treatment in a large subgroup, they stand for many, and its standard error rests on them. So each value
#' and each difference has Satterthwaite's degrees of freedom for those weights. Under 15, and under two thirds of the
#' usual ones, they set its interval, its p-value in [tidy()][vcov.pats_value] and the test of [anova.pats_value()].
#' The print lists such values. An augmented fit's standard errors also allow for the leverage of those patients.
#' The correction takes the outcomes to be normal. So under 4, or under 15 if the outcome is binary or its skewness is
#' beyond 1, a warning names the path.
#' A model that pools an effect over paths spreads the weight, and needs less correction. Doses and rules that visits
#' share have their own warnings instead.
#'
#' @section When not everyone can be treated:
#' `budget` is the largest share of the patients who can be treated, for one decision between two treatments. A rule
#' ranks the patients whom it would treat by its blip, the conditional average treatment effect, and treats them from
#' the top until the budget is spent. If it ends inside a group of patients with the same blip, a fraction of that group
#' is treated at random. A rule may leave some of the budget unspent. The table compares each rule with treating the
#' budget's share at random, and `plot()` draws the Qini curve: the gain against the share treated.
#'
#' The ranking and the cut-off both come from the other folds, and the standard errors allow for both. With `newdata`,
#' the ranking is the fit's own and the cut-off is set in the new cohort. The share is weighted by `weights`. It is a
#' share of the `eligible` patients, or with `total = "each"` of the visits. Any `rules` are valued as they stand,
#' whatever share they treat. With `times`, the standard errors take the cut-off as known.
#'
#' @section The seed:
#' The folds are random. That hardly moves a fixed strategy in a large study, but a rule on which the
#' folds disagree can move by much of its standard error. `repeats` averages each patient's scores
#' over several splits, which divides that noise by its square root, and prints what is left.
#' A rule that on all the data is a fixed strategy can have another value than that row, since some
#' folds learn another rule.
#'
#' @section Survival curves:
#' With `times`, the outcome is being free of the event at each time, or of the `cause` if
#' events compete. The rules stay those learnt from the fit's own outcome, and the fit's
#' model of censoring serves every time. So the area under a curve is the strategy's
#' restricted mean. Intervals are pointwise, and a rule's errors are widened by the same
#' factor as that of its value. Each time has its own linear models, which need `blip` to
#' be right for that time, so a curve can rise a little or pass 1.
#'
#' With no covariates, the noise that the folds add to a fixed strategy is taken out. Its curve is
#' then Kaplan and Meier's under `"km"` by arm, and its area differs from its value by that noise.
#'
#' @param fit A fit from [pats()] or one of its siblings.
#' @param folds `NULL` or a whole number, at least 2: the folds of the
#'   cross-fitting. By default 10, or one for each cluster if there are fewer.
#' @param stratify `NULL` or a logical: share each treatment evenly among the
#'   folds? By default yes, except for a fit saved before that was possible.
#' @param widen A logical: allow for rules on which the folds disagree?
#' @param level A number between 0 and 1: the confidence level.
#' @param ... Must be empty.
#' @param seed `NULL`, to let [set.seed()] govern the folds, or a whole number.
#' @param rules `NULL`, or a named list of further rules, such as a guideline, that get a
#'   row each. A rule is one treatment for everyone, such as `0` or `"Lev"`, or a one-sided
#'   formula, or a function of the data, that gives treatments; of two, `TRUE` is the non-reference one. For
#'   several stages it is a list of them. A stage's rule may not use the outcome, a treatment from that stage on, or
#'   a variable that only later stages' formulas have. The string `"embedded"`, alone or as an
#'   element of the list, stands for a trial's regimes.
#' @param data `NULL`, or the data frame that was fitted, if `rules` need a column that
#'   the fit does not keep.
#' @param newdata `NULL`, or a second cohort with outcomes, for external validation. The
#'   fit's models are fitted to it, and its rules are valued there as they stand.
#' @param adjust A logical: correct for few effective clusters, for values that rest on few patients and, in a value's
#'   interval, for a binary outcome?
#' @param times `NULL`, or numbers from 0 to the horizon of a survival fit: the times of the curves.
#' @param reference A string or a whole number: the strategy, or its row, that the others are compared with.
#' @param repeats A whole number, at most 10,000: how many splits into folds to average over.
#' @param budget `NULL`, or numbers from 0 to 1: the shares of the patients who can be treated.
#' @seealso [vcov.pats_value()] for any contrast, and [anova.pats_value()] for a test of equal values.
#' @return A data frame with a row for each `strategy`, at each `time` if there are `times`:
#'   its value (`estimate`,
#'   `std.error`, `conf.low`, `conf.high`), and the `reference`'s value less its
#'   own, paired by patient (`difference`, `difference.std.error`,
#'   `difference.low`, `difference.high`). A fully adaptive fit has no row for a
#'   partial rule. Unless the treatments are 1 against 0, `treatment` names what
#'   everyone or no one gets.
#'
#'   With `budget`, there is a row for each strategy and `budget`, and differences are within a budget. `treated` is the
#'   share that the strategy treats. `gain`, with `gain.std.error`, `gain.low` and `gain.high`, is its improvement on
#'   treating no one. `threshold` is the value of that argument with which a fit gives the same rule, less any group
#'   that is treated only in part; a [rule_tree()], though, would be searched again.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(1000))
#' pats_value(fit, rules = list(guideline = ~ X2 == 1))
#' pats_value(fit, reference = "observed care", repeats = 5)
#' pats_value(fit, newdata = pats_simulate(1000))
#' pats_value(fit, budget = c(0.2, 0.6))
#' plot(pats_value(fit, budget = seq(0.1, 1, 0.1)))
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' deaths <- transform(subset(survival::colon, etype == 2), months = time / 30.44)
#' fit <- pats_ce_dwols(
#'   survival::Surv(months, status), rx ~ 1, ~ age + sex + node4, ~ sex + node4, ~sex, deaths,
#'   censoring = censoring_augmented(horizon = 72)
#' )
#' pats_value(fit, times = c(24, 60))
#' plot(pats_value(fit, times = seq(0, 72, 4)))
#' @export
pats_value <- function(fit, folds = NULL, level = 0.95, ..., seed = NULL, stratify = NULL, widen = TRUE,
                       rules = NULL, data = NULL, newdata = NULL, adjust = TRUE, times = NULL, reference = 1,
                       repeats = 1, budget = NULL) {
  check_no_dots(...)
  fit <- check_valuable(fit, "`pats_value()`")
  level <- check_level(level)
  adjust <- check_flag(adjust, "adjust")
  widen <- check_flag(widen, "widen")
  budget <- if (!is.null(budget)) read_budget(fit, budget)
  original_fit <- if (!is.null(newdata)) fit
  fit <- if (is.null(newdata)) check_use(fit, "value") else fit_to_cohort(fit, newdata, parent.frame())
  curves <- if (!is.null(times)) read_curves(fit, times)
  strategies <- all_strategies(fit, original_fit, rules, newdata %||% data)
  splits <- draw_splits(fit, folds, seed, stratify, check_whole(repeats, "repeats", 1, max_repeats))
  tabulate <- function(strategies, score) {
    first <- read_reference(reference, strategies$compared %||% strategies$name)
    value_table(fit, strategies, score_splits(fit, splits, score), curves, first, level, widen, adjust)
  }
  if (!is.null(budget)) {
    return(budget_values(fit, original_fit, strategies, splits, budget, tabulate))
  }
  tabulate(strategies, function(fold, split) policy_scores(fit, fold, strategies$policy, !is.null(curves)))
}

read_reference <- function(reference, names) {
  if (length(reference) != 1) {
    stop_argument("reference", "one strategy's name or row number", reference)
  }
  match(pick_strategies(reference, names, "reference"), names)
}
