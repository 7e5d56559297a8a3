#' Choose among the estimators
#'
#' @description
#' These functions are the alternatives to [pats_ce_dwols()], the recommended estimator of a partially adaptive
#' treatment strategy. Each one takes the same arguments as `pats_ce_dwols()`, all of which [pats()] describes:
#'
#' ```
#' pats_aipw_dwols(outcome, treatment, treatment_free, blip, tailor, data)
#' ats_dwols(outcome, treatment, treatment_free, blip, data)
#' ```
#'
#' The two `ats_*()` functions have no `tailor`. They estimate the fully adaptive treatment strategy (ATS), whose rule
#' uses every effect modifier in `blip`. You can also select an estimator by name, as in `pats(method = "aipw_dwols")`
#' or `update(fit, method = "aipw_dwols")`.
#'
#' * Choose [pats_ce_dwols()] or `pats_ce_gest()` for most analyses, if you can model the effect modifiers well.
#' * Choose `pats_aipw_dwols()` or `pats_aipw_gest()` if you trust the propensity scores more than the model `blip`, as
#'   you would in a randomised trial.
#' * Choose `pats_integrate_dwols()` or `pats_integrate_gest()` if the rule should not be restricted to a linear
#'   function of the terms of `tailor`.
#' * Choose `pats_iptw_dwols()` or `pats_iptw_gest()` mainly for comparison. They need a correct `treatment` model.
#' * Choose `ats_dwols()` or `ats_gest()` if the rule may use every effect modifier.
#' * Choose [pats_crossfit()] to replace the parametric models by machine learning.
#'
#' @section How the estimators differ:
#' A *blip* is the causal effect of a stage's treatment compared with the reference treatment, when the best rule is
#' followed at any later stages. The *full blip* depends on all the effect modifiers in `blip`. The *partial blip*
#' depends only on the tailoring variables in `tailor`, and it defines the rule.
#'
#' The middle of a function's name says how it obtains the partial blip.
#'
#' * `ce`, the **conditional expectation (CE)** estimator, regresses the patients' full blips on `tailor`.
#' * `integrate` averages the full blip over the effect modifiers that the rule leaves out. The rule follows that
#'   average, and [`coef()`][coef.pats] returns the least squares projection of the average on `tailor`.
#' * `iptw` estimates the partial blip directly. It uses **inverse probability of treatment weighting (IPTW)** to
#'   remove confounding by the variables that the rule leaves out. The weights need a second propensity score model,
#'   `partial_treatment`, which by default has the terms of `tailor`.
#' * `aipw`, the augmented estimator, uses **augmented inverse probability weighting (AIPW)**. It adds each patient's
#'   inverse probability weighted residual to their full blip, and then regresses the sums on `tailor`.
#'
#' The CE, integrate and IPTW estimators are those of Talbot, Moodie and Diorio (2022). The augmented estimator is not
#' in that paper; it applies the augmentation of Robins, Rotnitzky and Zhao (1994).
#'
#' The end of a function's name says how it solves for the blip's coefficients.
#'
#' * `dwols` is **dynamic weighted ordinary least squares (dWOLS)** (Wallace and Moodie, 2015), a regression with
#'   weights that balance the treatment groups. It needs every term of `blip` to be in `treatment_free`, and adds any
#'   that is missing.
#' * `gest` is **G-estimation** (Robins, 2004), which solves estimating equations in the difference between the
#'   treatment and its propensity score. It uses no balancing weights, and does not work with [censoring_aft()].
#'
#' `vignette("methods")` gives the formulas.
#'
#' @section Assumptions:
#' All the estimators make the causal assumptions listed in [pats()]: consistency, no unmeasured confounding and
#' positivity. They differ in which models must be correctly specified.
#'
#' * The CE, integrate and fully adaptive estimators are doubly robust. They need `blip` to be correct, together with
#'   at least one of `treatment` and `treatment_free`.
#' * The IPTW estimators need `treatment` to be correct. With several stages, they also need the later stages' `blip`
#'   to be correct.
#' * The augmented estimator is consistent whenever the CE estimator is. It is also consistent when `blip` is wrong,
#'   provided that `treatment` is correct. In return, it has a larger variance when some propensity scores are near 0
#'   or 1. It does not work with a [dose()]. [pats_check_blip()] compares it with the CE estimator.
#'
#' @section How the integrate estimators average:
#' The argument `density` says which patients the full blip is averaged over.
#'
#' * `"empirical"`, the default, averages over the patients who have the same values of the tailoring variables. If
#'   `tailor` has a coefficient for every combination of those values, the result equals the CE estimate.
#' * `"marginal"` averages over all the patients. It is valid only if the other effect modifiers are independent of
#'   the tailoring variables.
#' * `"kernel"` averages over similar patients. It uses a Gaussian kernel for each numeric tailoring variable with more
#'   than ten distinct values, and matches the other tailoring variables exactly. `bandwidth` sets the kernel's standard
#'   deviations. This option has no sandwich variance.
#'
#' @return An object of class `pats`, whose components are listed in [pats()].
#' @references
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#'
#' Wallace, M. P. and Moodie, E. E. M. (2015). Doubly-robust dynamic treatment regimen estimation via weighted least
#' squares. *Biometrics*, 71(3), 636--644. \doi{10.1111/biom.12306}
#'
#' Robins, J. M. (2004). Optimal structural nested models for optimal sequential decisions. In D. Y. Lin and P. J.
#' Heagerty (eds), *Proceedings of the Second Seattle Symposium in Biostatistics*, 189--326. Springer.
#' \doi{10.1007/978-1-4419-9076-1_11}
#'
#' Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of regression coefficients when some regressors are
#' not always observed. *Journal of the American Statistical Association*, 89(427), 846--866.
#' \doi{10.1080/01621459.1994.10476818}
#' @seealso [pats-compatibility] for the options that each estimator does not work with.
#' @family estimators
#' @concept G-estimation
#' @concept structural nested mean model
#' @concept inverse probability of treatment weighting
#' @concept IPTW
#' @concept augmented inverse probability weighting
#' @concept AIPW
#' @concept doubly robust
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(1000)
#'
#' # The augmented estimator. The true partial blip is 1.25 - X1.
#' pats_aipw_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, tailor = ~X1, data = patients
#' )
#'
#' # Every model is correct here, so the other estimators give similar coefficients.
#' model <- list(
#'   outcome = "Y", treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, data = patients
#' )
#' partial <- c(model, tailor = ~X1)
#' rbind(
#'   ce_gest = coef(do.call(pats_ce_gest, partial)),
#'   aipw_gest = coef(do.call(pats_aipw_gest, partial)),
#'   integrate_dwols = coef(do.call(pats_integrate_dwols, partial)),
#'   integrate_gest = coef(do.call(pats_integrate_gest, partial)),
#'   iptw_dwols = coef(do.call(pats_iptw_dwols, partial)),
#'   iptw_gest = coef(do.call(pats_iptw_gest, partial))
#' )
#'
#' # The fully adaptive rule uses X2 too. The true full blip is 0.5 - X1 + 1.5 X2.
#' coef(do.call(ats_dwols, model))
#' coef(do.call(ats_gest, model))
#' @name pats-estimators
NULL
