#' Estimate and compare the values of treatment strategies
#'
#' The *value* of a treatment strategy is the mean outcome that would be seen if every patient followed that strategy.
#' `pats_value()` estimates the value of a fitted dynamic treatment regime (also called an individualised treatment
#' rule, or a policy), and compares it with the values of other strategies. It also compares the regimes embedded in a
#' sequential multiple assignment randomised trial (SMART), gives survival curves by strategy, evaluates a rule when
#' only some patients can be treated, and validates a rule in a second cohort.
#'
#' @section The strategies that are compared:
#' By default the result has these rows:
#' * `"partial rule"`: the fitted rule, which uses only the variables in `tailor`. A fully adaptive fit has no such row.
#' * `"fully adaptive rule"`: the rule that uses every effect modifier in `blip`. A [pats_crossfit()] fit has no such
#'   row.
#' * `"treat everyone"` and `"treat no one"`: the non-reference treatment at every stage, and the reference treatment at
#'   every stage.
#' * `"observed care"`: the treatments that the patients actually received.
#'
#' If a stage has more than two arms, or a dose, there are no rows for treating everyone and no one. Instead there is a
#' row for each sequence of treatments, one for each stage, that could be given to all patients. For a dose, the
#' treatments in these sequences are the three quartiles of the observed doses. If there would be more than 24
#' sequences, only a few are shown: the one that gives every stage's first treatment, the one that gives every stage's
#' second treatment, and so on.
#'
#' Use `rules` to add strategies of your own, and `reference` to choose the row that the others are compared with.
#'
#' @section Assumptions:
#' A value is a causal quantity. It needs the assumptions of the fit: consistency, positivity, and no unmeasured
#' confounding at any stage. Randomisation ensures that there is no unmeasured confounding of the randomised treatments.
#'
#' The estimate is built from the *blip*, which is the causal effect of a stage's treatment, against the reference
#' treatment, given the patient's history. Like the estimated blips, the value is doubly robust: either the propensity
#' score model (`treatment`) or the `treatment_free` model must be correct. The `blip` model must be correct too. The
#' exception is an *augmented* fit, which is one by augmented inverse probability weighting (AIPW), such as
#' [pats_aipw_dwols()]. Its values are augmented too, so in a randomised trial they are valid even if the outcome models
#' are wrong.
#'
#' With censoring or drop-out, each value depends more on the assumptions about censoring or drop-out than a difference
#' between two values does.
#'
#' @section How values are estimated:
#' Each patient has a *score* for each strategy, and the value is the mean of the scores. A patient's outcome under a
#' strategy is their observed outcome plus, at each stage, their full blip (the blip given all the effect modifiers)
#' times the difference between the strategy's treatment and the one received.
#'
#' The scores are cross-fitted (see van der Laan and Luedtke, 2015). The patients are split at random into folds, and
#' each patient is scored with a rule and blips that were estimated from the other folds, with a correction from the
#' patient's own residuals. A rule therefore gains nothing by overfitting. The value reported for an estimated rule is
#' that of the rules estimated from the training folds, which is a little below the value of the best possible rule.
#' With few patients for each coefficient, the benefit of tailoring is slightly understated. A [pats_crossfit()] fit is
#' evaluated with scores from its own learners.
#'
#' @section Standard errors and confidence intervals:
#' Standard errors come from the variance of the scores, and allow for the fit's `weights` and `cluster`. That variance
#' misses the uncertainty in an estimated rule that differs from fold to fold, as happens when treatment has no effect.
#' So the squares of two further terms are added to the squared standard error of an estimated rule. The first term is
#' the difference between the rule's cross-fitted and plug-in values. The second is the value that the rule would lose
#' if its blips moved by their own sampling error. For a rule that is shared by all visits, the value takes only the
#' larger of the two terms, and differences take both.
#'
#' Intervals use t quantiles if the fit's intervals do. If the effective number of clusters is under 100, each cluster's
#' influence is corrected for its share of the total weight, and the degrees of freedom are Satterthwaite's. The value
#' of a binary outcome has Wilson's interval, as in [pats_effects()].
#'
#' @section Comparing the regimes of a SMART:
#' An *embedded regime* is one of the strategies that the design of a SMART (Murphy, 2005) contains, such as "start with
#' A; continue if the patient responds, and otherwise switch". To compare the embedded regimes, as the second example
#' does:
#' 1. Arrange the data with one row for each patient, and fit the trial with [pats_aipw_dwols()]. Give each model as a
#'    list with one formula for each stage, and give the randomisation probabilities as `propensity`.
#' 2. If responders and non-responders are randomised among different options, give each group a stage of its own, and
#'    use `eligible` to say who belongs to it. A two-stage trial then has three stages in the fit, and the last two can
#'    read the same treatment column. If only non-responders are randomised again, two stages are enough, and only
#'    non-responders are `eligible` for the second.
#' 3. Call `pats_value(fit, rules = "embedded")`. It gives a row for each embedded regime, in place of the rows that
#'    treat all patients alike.
#' 4. Use [anova()][anova.pats_value] on the result to test that all the regimes have the same value, and
#'    [tidy()][vcov.pats_value] with `type = "pairs"` to compare them two at a time.
#'
#' A regime gives one treatment at each stage. Its options at a stage are the treatments received there by the patients
#' who had followed the regime so far. If none of those patients is `eligible` for a stage, the regime leaves that stage
#' out. There can be at most 200 regimes, and no stage may have a dose.
#'
#' If the fit is not augmented, include the earlier treatment in each later stage's `blip`. Otherwise the values assume
#' that the later treatment has the same effect after every earlier treatment, and a message says so.
#'
#' @section Values that depend on few patients:
#' A value is a weighted sum of the patients' outcomes, and a few patients can carry much of the weight. For example,
#' only two patients may have followed one of a regime's treatment paths, or received a rule's treatment in a large
#' subgroup. The standard error then depends on those few patients too.
#'
#' So each value, and each difference, has Satterthwaite's degrees of freedom for its own weights. They are used if they
#' are under 15, and also under two thirds of the usual degrees of freedom. They then determine the confidence interval,
#' the p-value in [tidy()][vcov.pats_value] and the test in [anova.pats_value()], and the printed result lists the
#' values concerned. For an augmented fit, the standard errors also allow for the leverage of those patients.
#'
#' This correction assumes normally distributed outcomes. So a warning names the treatment path if there are under 4
#' degrees of freedom, or under 15 when the outcome is binary or its skewness is beyond 1 in either direction. A model
#' that pools an effect over several paths spreads the weight over more patients, and needs less correction. Doses, and
#' rules that are shared by all visits, have their own warnings instead of this correction.
#'
#' @section Survival curves:
#' For a fit to a survival outcome with a `horizon`, `times` gives each strategy's survival curve, and `plot()` draws
#' the curves. The value at each time is the probability of being free of the event, or of the event of interest
#' (`cause`) if there are competing risks. The rules are not estimated again for each time: they remain those estimated
#' for the fit's own outcome. The fit's censoring model is also used at every time. So the area under a curve is the
#' strategy's restricted mean survival time (RMST).
#'
#' The confidence intervals are pointwise. At each time, the standard error of an estimated rule is increased by the
#' same factor as the standard error of its value. Each time has its own linear models, which need `blip` to be correct
#' for that time, so a curve can rise a little or exceed 1.
#'
#' If the outcome models have no covariates, the noise that the random folds add to the curve of a fixed strategy is
#' removed. With a `"km"` censoring model for each arm, that curve is then the Kaplan-Meier estimate, and the area under
#' it differs from the strategy's value by the noise that was removed.
#'
#' @section Budgets and the Qini curve:
#' Use `budget` when resources allow only a proportion of the patients to be treated (Luedtke and van der Laan, 2016).
#' It needs a fit with one decision between two treatments. A rule ranks the patients whom it would treat by its blip,
#' which is the conditional average treatment effect (CATE). It treats them in that order until the budget is spent. If
#' the budget runs out within a group of patients who have the same blip, a random fraction of that group is treated. A
#' rule that recommends treatment for fewer patients than the budget allows leaves the rest of the budget unspent.
#'
#' The result compares each rule with treating the same budgeted proportion of patients at random. `plot()` draws the
#' Qini curve, which shows the improvement over treating no one against the proportion treated (see Yadlowsky and
#' others, 2025).
#'
#' Each patient's rank and the cut-off for treatment both come from the other folds, and the standard errors allow for
#' the estimation of both. With `times`, however, the standard errors take the cut-off as known. With `newdata`, the
#' ranking comes from the original fit, and the cut-off is set in the new cohort.
#'
#' The budget is a proportion of the `eligible` patients, weighted by `weights`. With [`total = "each"`][by_visit] it is
#' a proportion of the visits. The budget does not apply to strategies given in `rules`, which are evaluated as they
#' are, whatever proportion they treat.
#'
#' @section A rule that is shared by all visits:
#' The value of a strategy depends on the blip when that strategy is followed at all later visits, and that blip changes
#' from visit to visit. So for a fit with [`shared = TRUE`][by_visit], each strategy is evaluated with a larger, working
#' model of the blip. It has the terms of `blip`, their products with the visit's position, and an intercept for each
#' visit. [pats_select()], survival curves and the plot of thresholds use the same working model, and
#' `vignette("methods")` has the details. A warning names any strategy that few patients' data support.
#'
#' @section Dependence on the random seed:
#' The folds are random. In a large study this hardly affects the value of a fixed strategy. But if an estimated rule
#' differs between folds, another seed can move its value by a large part of its standard error. `repeats` averages each
#' patient's scores over several random splits, which divides this noise by the square root of `repeats`. The printed
#' result then reports how much noise remains.
#'
#' The rule estimated from all the data may be the same as a fixed strategy, such as treating everyone. The two rows can
#' still have different values, because a different rule is estimated in some folds.
#'
#' @param fit A fit from [pats()], one of the [named estimators][pats-estimators] or [pats_crossfit()], without a
#'   `target`.
#' @param folds `NULL` or a whole number, at least 2: the number of folds for cross-fitting. The default is 10, or one
#'   fold for each cluster if there are fewer than 10 clusters.
#' @param stratify `NULL` or a logical. Leave it at its default; see [pats-earlier-versions].
#' @param widen A logical. Leave it at its default; see [pats-earlier-versions].
#' @param level A number between 0 and 1: the confidence level.
#' @param ... Must be empty.
#' @param seed `NULL` or a whole number: the seed for the random folds. With `NULL`, [set.seed()] determines them.
#' @param rules `NULL`, the string `"embedded"`, or a named list of further strategies, such as a clinical guideline.
#'   Each gets a row in the result. A strategy in the list is one of:
#'   * a single treatment for all patients, such as `0` or `"Lev"`;
#'   * a one-sided formula, such as `~ age < 70`, or a function of the data, that gives each patient's treatment. With
#'     two treatments, `TRUE` stands for the non-reference one;
#'   * a list of such rules, with one for each stage.
#'
#'   A stage's rule may not use the outcome, the treatment of that stage or of a later one, or a variable that appears
#'   only in the formulas of later stages. `"embedded"`, alone or as an element of the list, adds the embedded regimes
#'   of a SMART.
#' @param data `NULL`, or the data frame that was fitted. It is needed only if `rules` use a column that the fit does
#'   not keep.
#' @param newdata `NULL`, or a data frame of a second cohort, with treatments and outcomes, for external validation. The
#'   fit's models are fitted again to this cohort, but its rules are evaluated there unchanged.
#' @param adjust A logical. Leave it at its default; see [pats-earlier-versions].
#' @param times `NULL`, or numbers from 0 to the horizon of a survival fit: the times at which to estimate the survival
#'   curves.
#' @param reference A string or a whole number: the name or row number of the strategy that the others are compared
#'   with.
#' @param repeats A whole number, at most 10,000: the number of random splits into folds to average over.
#' @param budget `NULL`, or numbers from 0 to 1: the largest proportions of the patients who can be treated.
#' @return A data frame of class `pats_value`, with a row for each strategy and these columns:
#' * `strategy`: the name of the strategy.
#' * `time`: only with `times`, when there is a row for each strategy at each time.
#' * `estimate`, `std.error`, `conf.low` and `conf.high`: the value, its standard error and its confidence limits.
#' * `difference`, `difference.std.error`, `difference.low` and `difference.high`: the value of the `reference` strategy
#'   minus the value of this row's strategy, with its standard error and confidence limits. A positive difference means
#'   that the reference has the larger mean outcome. The comparison is paired by patient.
#' * `treatment`: the treatment that a fixed strategy gives to all patients. The column is absent if the treatments are
#'   coded 1 and 0.
#'
#' With `budget`, there is a row for each strategy at each budget, and differences compare strategies at the same
#' budget. There is no `treatment` column, and these are added:
#' * `budget`: the largest proportion that can be treated.
#' * `treated`: the proportion that the strategy does treat.
#' * `gain`, `gain.std.error`, `gain.low` and `gain.high`: the improvement in the mean outcome over treating no one,
#'   with its standard error and confidence limits.
#' * `threshold`: the `threshold` to give [pats()] to obtain the same rule, apart from any group that is treated only in
#'   part. A [rule_tree()] would be searched again with that threshold, and so may change.
#' @references
#' van der Laan, M. J. and Luedtke, A. R. (2015). Targeted learning of the mean outcome under an optimal dynamic
#' treatment rule. *Journal of Causal Inference*, 3(1), 61--95. \doi{10.1515/jci-2013-0022}
#'
#' Luedtke, A. R. and van der Laan, M. J. (2016). Optimal individualized treatments in resource-limited settings. *The
#' International Journal of Biostatistics*, 12(1), 283--303. \doi{10.1515/ijb-2015-0007}
#'
#' Yadlowsky, S., Fleming, S., Shah, N., Brunskill, E. and Wager, S. (2025). Evaluating treatment prioritization rules
#' via rank-weighted average treatment effects. *Journal of the American Statistical Association*, 120(549), 38--51.
#' \doi{10.1080/01621459.2024.2393466}
#'
#' Murphy, S. A. (2005). An experimental design for the development of adaptive treatment strategies. *Statistics in
#' Medicine*, 24(10), 1455--1481. \doi{10.1002/sim.2022}
#'
#' Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance components. *Biometrics Bulletin*,
#' 2(6), 110--114. \doi{10.2307/3002019}
#'
#' Wilson, E. B. (1927). Probable inference, the law of succession, and statistical inference. *Journal of the American
#' Statistical Association*, 22(158), 209--212. \doi{10.1080/01621459.1927.10502953}
#' @seealso [vcov.pats_value()] for pairwise differences and other contrasts, and [anova.pats_value()] for a test of
#' equal values.
#' @family rule evaluation
#' @concept dynamic treatment regime
#' @concept individualised treatment rule
#' @concept policy evaluation
#' @concept SMART
#' @concept sequential multiple assignment randomised trial
#' @concept embedded regimes
#' @concept Qini
#' @concept Qini curve
#' @concept budget constraint
#' @concept survival curve
#' @concept RMST
#' @concept restricted mean survival time
#' @concept external validation
#' @examples
#' # 1. One decision: is the fitted rule better than simpler strategies?
#' set.seed(1)
#' fit <- pats_ce_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, tailor = ~X1, data = pats_simulate(1000)
#' )
#' pats_value(fit, rules = list(guideline = ~ X2 == 1))
#'
#' # Compare with the care observed, and average over five splits into folds
#' pats_value(fit, reference = "observed care", repeats = 5)
#'
#' # Validate the rule in a second cohort
#' pats_value(fit, newdata = pats_simulate(2000))
#'
#' # Treat at most 20% or 60% of the patients, and draw the Qini curve
#' pats_value(fit, budget = c(0.2, 0.6))
#' plot(pats_value(fit, budget = seq(0.2, 1, 0.2)))
#'
#' # 2. A two-stage SMART. Patients are randomised to A or B. Responders are then
#' # randomised to keep or taper it, and non-responders to add a drug or switch.
#' n <- 400
#' trial <- data.frame(severity = rnorm(n), first = factor(sample(c("A", "B"), n, TRUE)))
#' trial$responded <- runif(n) < plogis(-trial$severity)
#' trial$second <- factor(ifelse(
#'   trial$responded, sample(c("keep", "taper"), n, TRUE), sample(c("add", "switch"), n, TRUE)
#' ))
#' trial$score <- with(trial, responded + 0.5 * (first == "B") + (second == "switch") + rnorm(n))
#'
#' # The fit has three stages: everyone, then responders, then non-responders.
#' smart <- pats_aipw_dwols(
#'   outcome = score,
#'   treatment = list(first ~ 1, second ~ 1, second ~ 1),
#'   treatment_free = list(~severity, ~ severity + first, ~ severity + first),
#'   blip = list(~severity, ~first, ~first),
#'   tailor = list(~1, ~first, ~first),
#'   eligible = list(NULL, ~responded, ~ !responded),
#'   propensity = list(0.5, 0.5, 0.5),
#'   data = trial
#' )
#' regimes <- pats_value(smart, rules = "embedded", reference = "observed care")
#' regimes
#'
#' # Do the eight embedded regimes have the same value?
#' anova(regimes)
#'
#' # Pairwise differences, among the four regimes that start with A
#' tidy(regimes[startsWith(regimes$strategy, "first = A"), ], type = "pairs", conf.int = TRUE)
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#'
#' # 3. Survival curves by strategy, in a three-arm trial in colon cancer
#' deaths <- transform(subset(survival::colon, etype == 2), months = time / 30.44)
#' fit <- pats_ce_dwols(
#'   outcome = survival::Surv(months, status), treatment = rx ~ 1,
#'   treatment_free = ~ age + sex + node4, blip = ~ sex + node4, tailor = ~sex,
#'   data = deaths, censoring = censoring_augmented(horizon = 72)
#' )
#' curves <- pats_value(fit, times = seq(0, 72, 12))
#' curves[curves$time == 60, ]
#' plot(curves)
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
