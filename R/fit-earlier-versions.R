#' Reproduce the results of earlier versions
#'
#' Five arguments exist only so that you can reproduce a result from an earlier version of pats: `corrected`,
#' `criterion`, `widen`, `stratify` and `adjust`. Each one can switch off a correction that a later version made.
#' **In a new analysis, leave all five at their defaults.**
#'
#' | Argument | Functions | Earlier setting | Last version to use it |
#' | --- | --- | --- | --- |
#' | `corrected` | [censoring_weights()], [dropout_weights()] | `FALSE` | 0.2.0 |
#' | `adjust` | [pats_crossfit()], [pats_value()], [pats_select()] | `FALSE` | 0.2.0 |
#' | `stratify` | [pats_value()], [pats_select()] | `FALSE` | 0.1.0 |
#' | `widen` | [pats_value()], [pats_select()] | `FALSE` | 0.1.0 |
#' | `criterion` | [pats_select()] | `"unpaired"` | 0.1.0 |
#'
#' @section Censoring and drop-out at several stages:
#' `corrected` is a logical, and its default is `TRUE`. With several stages, `corrected = FALSE` gives the results of
#' version 0.2.0, which are biased. They differ from the present results in three ways.
#'
#' * A later stage's treatment effect is averaged over the patients who remained uncensored, or remained in the study,
#'   until that stage. By default, those patients are weighted so that the average applies to the whole cohort.
#' * A patient who has a `start` time for a stage but is not `eligible` for it is kept in the earlier stage's censoring
#'   model. By default, the censoring of such patients is modelled separately from that time on.
#' * Patients who are censored at exactly the time of a scheduled stage get no special handling. By default, the
#'   patients who began that stage are weighted to represent them. A time counts as scheduled if at least a fifth of the
#'   patients at risk begin the stage then.
#'
#' `corrected = FALSE` does not work with `by_visit(shared = TRUE)`.
#'
#' @section Small-sample corrections:
#' `adjust` is a logical, and its default is `TRUE`. `adjust = FALSE` switches off the following corrections, so that
#' confidence intervals can be too narrow. The estimated coefficients and values do not change.
#'
#' * In all three functions, the standard errors and degrees of freedom are corrected when the effective number of
#'   clusters is below 100. The effective number is smaller than the actual number if the clusters differ in size.
#' * In [pats_value()], the value of a binary outcome, and each point on a survival curve, gets Wilson's confidence
#'   interval in place of Wald's.
#' * In [pats_value()], a value that depends heavily on a few patients gets fewer degrees of freedom. Version 0.4.0
#'   added this correction. `adjust = FALSE` switches it off together with the other two, which version 0.3.0 added.
#'
#' @section Stratified folds:
#' `stratify` is `NULL` or a logical. With `TRUE`, the patients who received each sequence of treatments are spread
#' evenly over the cross-validation folds. With `FALSE`, the folds are drawn without regard to treatment.
#'
#' The default, `NULL`, means `TRUE`, with two exceptions. For a fit saved by version 0.1.0 it means `FALSE`. For a fit
#' from [pats_crossfit()], the fit's own folds are reused unless you give `stratify`, `folds` or `seed`.
#'
#' @section Standard errors for an unstable rule:
#' `widen` is a logical, and its default is `TRUE`. The standard error of a rule's value then includes the uncertainty
#' from estimating the rule. That uncertainty matters when different folds give different rules, as they do when the
#' treatment has little effect. `widen = FALSE` leaves it out, so that the standard error can be too small.
#'
#' @section The criterion for selecting tailoring variables:
#' `criterion` is a string. [pats_select()] chooses the smallest set of tailoring variables whose value is not clearly
#' worse than that of the best set. With the default, `"paired"`, it judges each set by the standard error of the
#' paired difference between the two values.
#'
#' With `"unpaired"`, it accepts any set whose value is within one standard error of the best value, and it uses the
#' standard error of the best value itself. That standard error grows with every variable that predicts the outcome, so
#' this criterion tends to select too few variables.
#'
#' @section Other changes between versions:
#' Version 0.1.0 also used `pseudo_outcome = "published"` and `variance = "sandwich"`, which are options of [pats()].
#' [`update()`][update.pats] keeps those settings for a fit that was saved by that version.
#'
#' A saved fit keeps its estimates when a later version opens it. Some wrong results cannot be brought back by any
#' argument. The package's NEWS file lists every corrected result, and says how to get the old one where you can.
#'
#' @family estimators
#' @concept reproducibility
#' @concept backward compatibility
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(500))
#'
#' # The value of the rule, with the present defaults.
#' pats_value(fit, seed = 1)
#'
#' # The same value, with the settings of version 0.1.0.
#' pats_value(fit, seed = 1, stratify = FALSE, widen = FALSE, adjust = FALSE)
#' @name pats-earlier-versions
NULL
