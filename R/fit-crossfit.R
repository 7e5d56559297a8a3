#' Estimate a treatment strategy with cross-fitted machine learning
#'
#' `pats_crossfit()` estimates the best treatment rule that uses only the variables in `tailor`, as [pats()] does, but
#' you do not have to specify the form of any model for the treatment or the outcome. Flexible regression methods,
#' called [learners][learner], estimate the propensity scores and the mean outcome under each treatment. The approach is
#' also known as double machine learning. Use it when you doubt that parametric models can remove the confounding.
#'
#' @section Assumptions:
#' The causal assumptions are those of [pats()]: consistency, no unmeasured confounding and positivity.
#'
#' The confidence intervals are valid if both learners come close to the true propensity scores and mean outcomes. If
#' either learner does not, the standard errors can be too small. `vignette("validation")` reports the coverage.
#'
#' @section How the rule is estimated:
#' The function estimates the *partial blip*, which is the causal effect of a stage's treatment given the tailoring
#' variables. With one stage, that is a conditional average treatment effect (CATE). The estimator is augmented inverse
#' probability weighting (AIPW) with cross-fitting (Chernozhukov and others, 2018).
#'
#' 1. The patients are split at random into folds. For each fold, the learners are trained on the other folds. They
#'    then predict the propensity scores, and the mean outcome under each treatment, for the patients in that fold.
#' 2. Each patient gets a doubly robust *score*: the difference between their predicted outcomes under a treatment and
#'    under the reference, plus their inverse probability weighted residual.
#' 3. The scores are regressed on `tailor`, which gives the partial blip (Semenova and Chernozhukov, 2021;
#'    Kennedy, 2023).
#'
#' With three or more arms, the treatment learner compares each arm with the reference, as a multinomial model does.
#' With several stages, the steps are repeated from the last stage to the first. An earlier stage's outcome is the AIPW
#' estimate of each patient's outcome under the later stages' rules.
#'
#' The variance is the sandwich variance of the regression in step 3, and it treats the learners' predictions as fixed.
#' If the effective number of clusters is below 100, the variance is computed from the change in the coefficients when
#' each cluster is left out. The intervals then use t quantiles with Satterthwaite's degrees of freedom.
#'
#' @section What you can do with the fit:
#' The fit stores its scores, its folds and its learners, but not the models that the learners trained. [pats_value()],
#' [pats_select()], the means and ratios of [pats_effects()] and `plot(fit, "threshold")` all use the stored scores.
#' `pats_select()` chooses among the variables in `tailor`. The bootstraps, the jackknife and [pats_check_blip()] would
#' have to refit every model, so they stop with an error.
#'
#' [pats_value()] estimates a rule's value as the mean, over the patients, of the AIPW estimate of the outcome under the
#' recommended treatment. Each patient's recommendation comes from the rule estimated on the other folds. The folds are
#' those of the fit's first split, unless you pass `folds`, `seed` or `stratify` to `pats_value()`.
#'
#' With one stage, `pats_value()` does not need to train the learners again. With several stages, it trains the earlier
#' stages' outcome learners again for each strategy that gives different later treatments. For survival curves, it also
#' trains the outcome learners again at each of the `times`.
#'
#' @inheritParams pats
#' @param outcome The final outcome, in any of the forms that [pats()] accepts.
#' @param treatment A formula such as `A ~ confounders`, or a list with one for each stage. Its left side is the
#'   treatment variable, and its right side lists the predictors for the propensity score learner. The treatment may
#'   have two values or several arms, but it may not be a dose.
#' @param covariates A one-sided formula, or a list with one for each stage: the predictors for the outcome learner.
#'   Any term of `tailor` that the formula lacks is added.
#' @param learner A [learner()] to use for both the treatment and the outcome, or a list of two learners named
#'   `treatment` and `outcome`.
#' @param folds A whole number, at least 2: the number of folds. All the patients of a cluster are in the same fold.
#' @param repeats A whole number: how many times to split the patients into folds. The scores are averaged over the
#'   splits, so that the estimates depend less on any one split.
#' @param bound A number that is at least 0 and below 0.5. An estimated propensity score below `bound` is raised to
#'   `bound`, and a warning counts the patients who are affected.
#' @param weights `NULL`, or numeric case weights, which the variance treats as sampling weights. They are passed to
#'   the learners too. Whole-number weights do not give the same estimates as repeating the rows would, because a
#'   weighted row lies in one fold whereas its copies could lie in several. Rows with zero weight are left out, as if by
#'   `subset`.
#' @param cluster `NULL`, or labels for groups of correlated patients, such as clinics. The folds and the variance then
#'   treat each group as one unit.
#' @param seed `NULL` or a whole number: the seed for the folds and the learners. With `NULL`, [set.seed()] controls
#'   them.
#' @param parallel A string: `"none"`, or `"future"` to train the learners for different folds on the workers of
#'   [future::plan()]. The results are the same either way.
#' @param progress A logical: whether to show a progress bar.
#' @param adjust A logical. Leave it at its default; see [pats-earlier-versions].
#' @param censoring `NULL`, [censoring_augmented()] or [dropout_augmented()]. The outcome learner is then trained on
#'   the augmented outcome, and the regressions that build the augmented outcome use the terms of `covariates`.
#' @return An object of class `pats`, whose components are listed in [pats()].
#' @references
#' Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., Hansen, C., Newey, W. and Robins, J. (2018).
#' Double/debiased machine learning for treatment and structural parameters. *The Econometrics Journal*, 21(1), C1--C68.
#' \doi{10.1111/ectj.12097}
#'
#' Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of regression coefficients when some regressors are
#' not always observed. *Journal of the American Statistical Association*, 89(427), 846--866.
#' \doi{10.1080/01621459.1994.10476818}
#'
#' Semenova, V. and Chernozhukov, V. (2021). Debiased machine learning of conditional average treatment effects and
#' other causal functions. *The Econometrics Journal*, 24(2), 264--289. \doi{10.1093/ectj/utaa027}
#'
#' Kennedy, E. H. (2023). Towards optimal doubly robust estimation of heterogeneous causal effects. *Electronic Journal
#' of Statistics*, 17(2), 3008--3049. \doi{10.1214/23-EJS2157}
#' @family estimators
#' @concept cross-fitting
#' @concept double machine learning
#' @concept DR-learner
#' @concept augmented inverse probability weighting
#' @concept AIPW
#' @concept conditional average treatment effect
#' @concept CATE
#' @examplesIf requireNamespace("mgcv", quietly = TRUE)
#' # Z is a confounder and an effect modifier, and it acts through its square.
#' set.seed(1)
#' d <- data.frame(X = rbinom(600, 1, 0.5), Z = runif(600, -2, 2))
#' d$A <- rbinom(600, 1, plogis(d$Z^2 / 2 - 1))
#' d$Y <- with(d, Z^2 + A * (X + Z^2 - 1) + rnorm(600))
#'
#' # The formulas only list the predictors, and the default learner finds the curves.
#' fit <- pats_crossfit(Y, treatment = A ~ X + Z, covariates = ~ X + Z, tailor = ~X, data = d)
#'
#' # The true partial blip is 1/3 + X.
#' summary(fit)
#' @export
pats_crossfit <- function(outcome, treatment, covariates, tailor, data = NULL, learner = learner_gam(), folds = 5, ...,
                          repeats = 1, bound = 0.01, weights = NULL, cluster = NULL, eligible = NULL,
                          propensity = NULL, maximize = TRUE, threshold = 0, subset = NULL,
                          na.action = getOption("na.action", "na.omit"), # nolint: object_name_linter.
                          seed = NULL, parallel = c("none", "future"), progress = interactive(), adjust = TRUE,
                          censoring = NULL, visits = NULL) {
  check_crossfit_dots(...)
  estimate_strategy("crossfit", environment(), match.call(), "pats_crossfit")
}

check_crossfit_dots <- function(...) {
  unsupported <- intersect(...names(), setdiff(names(formals(pats)), "..."))
  if (length(unsupported) > 0) {
    stop_pats(
      "argument", paste0("`pats_crossfit()` does not work with ", show_names(unsupported), "."),
      "Use `pats_aipw_dwols()`."
    )
  }
  check_no_dots(..., .known = names(formals(pats_crossfit)))
}
