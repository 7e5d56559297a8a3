#' Estimate a strategy with learnt models
#'
#' The augmented estimator, with the propensity and each arm's mean outcome learnt on
#' the other folds, so that no formula has to be right. Each patient's score is the
#' difference of the learnt means plus their weighted residual, and the partial blip is
#' the regression of the scores on `tailor`. With several stages, each passes back the
#' augmented outcome under its rule.
#'
#' The variance is that regression's sandwich, with the learnt values held fixed. It is
#' right if both learners come close to the truth, and can be too small if one does not.
#' With effectively under 100 clusters, each one's influence is how far the regression moves
#' without it, and intervals take t quantiles on Satterthwaite's degrees of freedom.
#' With arms, the learner compares each with the reference, as a multinomial model does.
#'
#' The fit keeps its scores, folds and learners, and not their models. [pats_value()],
#' [pats_select()], the means and ratios of [pats_effects()] and the picture of thresholds
#' read those scores. A bootstrap, the jackknife and [pats_check_blip()] refit, and say why they cannot.
#'
#' A rule's value is the mean of each patient's score at the treatment that the other folds'
#' rule gives. The folds are the fit's own (its first split), unless the value is given
#' `folds`, `seed` or `stratify`. At one stage nothing is learnt again. With several, the earlier
#' stages' mean outcomes are learnt again for each strategy that treats differently later.
#' Each of a curve's `times` learns them again too. [pats_select()] chooses among the variables of `tailor`.
#'
#' @inheritParams pats
#' @param outcome The final outcome, as in [pats()].
#' @param treatment A formula `A ~ predictors`, or a list with one for each stage.
#'   The treatment has two values or arms.
#' @param covariates A one-sided formula, or a list of them: the outcome's predictors.
#'   Any tailoring term that they lack is added.
#' @param learner A [learner()], or a list of two named `treatment` and `outcome`.
#' @param folds A whole number, at least 2. Folds keep clusters whole.
#' @param repeats A whole number: the random splits, whose scores are averaged.
#' @param bound A number from 0 to below 0.5. No learnt propensity is taken to be
#'   lower, and a warning counts those that were.
#' @param seed `NULL`, to let [set.seed()] govern the folds and the learners, or a
#'   whole number. `parallel` changes no result.
#' @param parallel A string: `"none"`, or `"future"` to learn the folds on the workers
#'   of [future::plan()].
#' @param progress A logical: show a progress bar?
#' @param adjust A logical: correct the variance for few effective clusters?
#' @param censoring `NULL`, [censoring_augmented()] or [dropout_augmented()]. The augmented outcome is
#'   then the one that is learnt, and its regressions use `covariates`.
#' @return An object of class `pats`.
#' @examplesIf requireNamespace("mgcv", quietly = TRUE)
#' set.seed(1)
#' d <- data.frame(X = rbinom(600, 1, 0.5), Z = runif(600, -2, 2))
#' d$A <- rbinom(600, 1, plogis(d$Z^2 / 2 - 1))
#' d$Y <- with(d, Z^2 + A * (X + Z^2 - 1) + rnorm(600))
#' summary(pats_crossfit(Y, A ~ X + Z, ~ X + Z, ~X, d))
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
