#' Test for misspecification of the blip model
#'
#' The *blip* is the causal effect of a stage's treatment, against the reference treatment, as a function of the effect
#' modifiers. `pats_check_blip()` tests whether the model for it, the `blip` formula, is misspecified. A small p-value
#' suggests adding terms to `blip`, or using [pats_aipw_dwols()].
#'
#' @details
#' The conditional expectation (CE) estimator needs `blip` to be correct, and the augmented inverse probability
#' weighting (AIPW) estimator does not. So the two estimate the same coefficients if `blip` is correct, and this is a
#' Wald test of the difference between them. The variance of the difference comes from each patient's influence on both
#' estimators. If the fit has a jackknife variance, the test uses the jackknife too, and is an F test.
#'
#' Each stage is tested with the later stages fitted by AIPW, so that a misspecified model shows at its own stage.
#'
#' The test has two limits. It detects only errors that change the partial blip, which is the effect given the tailoring
#' variables alone. And it can reject a correct `blip` if the propensity score model (`treatment`) and the
#' `treatment_free` model are both wrong.
#'
#' @section A blip that is shared by all visits:
#' For a fit with [`shared = TRUE`][by_visit], the function instead tests whether the blip drifts, that is, changes over
#' the visits. It adds the product of each term of `blip` with the visit variable, and tests that the coefficients of
#' those products are zero. If the visit variable is a date or a factor, the visit's number is used in its place. The
#' fit's recommendations are held fixed.
#'
#' @param fit A fit from [pats()] or one of the [named estimators][pats-estimators], by any method. Both estimators are
#'   fitted afresh from its formulas, with its solver: dynamic weighted ordinary least squares (dWOLS) or G-estimation.
#'   Cross-fitted fits and accelerated failure time models cannot be tested.
#' @param ... Must be empty.
#' @return A data frame of class `pats_blip_check`, with a row for each stage and these columns:
#' * `stage`: the stage's number.
#' * `statistic` and `df`: the Wald chi-squared statistic and its degrees of freedom.
#' * `p.value`: the p-value.
#'
#' If there is nothing to test at a stage, `df` is 0, and `statistic` and `p.value` are `NA`. At a stage with a dose,
#' all three are `NA`. The attribute `estimates` is a data frame of the coefficients from both estimators or, for a
#' shared blip, of the coefficients of the products with the visit.
#' @family diagnostics
#' @concept model misspecification
#' @concept specification test
#' @concept goodness of fit
#' @examples
#' # The true effect of treatment is quadratic in Z
#' set.seed(1)
#' d <- data.frame(X = rbinom(4000, 1, 0.5), Z = runif(4000, -2, 2))
#' d$A <- rbinom(4000, 1, plogis(d$Z))
#' d$Y <- with(d, Z + A * (X + Z^2 - 1) + rnorm(4000))
#'
#' # The test rejects a blip that is linear in Z
#' fit <- pats_ce_dwols(
#'   outcome = Y, treatment = A ~ Z, treatment_free = ~ X + Z, blip = ~ X + Z, tailor = ~X, data = d
#' )
#' pats_check_blip(fit)
#'
#' # Add the missing term, and test again
#' pats_check_blip(update(fit, blip = ~ X + Z + I(Z^2), treatment_free = ~ X + Z + I(Z^2)))
#' @export
pats_check_blip <- function(fit, ...) {
  check_no_dots(...)
  fit <- check_fit(fit)
  check_use(fit, "check_blip")
  test_blip(fit)
}

#' @export
test_blip.default <- function(fit) {
  stages <- seq_along(fit$stages)
  testable <- stages_have_arms(fit)
  check_use(fit, "check_blip", which.max(testable))
  variant <- with_reduction(with_consistent_pseudo_outcome(fit), stages, "ce")
  ce <- lapply(core_fit(variant, FALSE)$stages, `[[`, "coefficients")
  augmented <- solve_again(with_reduction(variant, testable, "aipw", "corrections"), fit$variance$type)
  tests <- lapply(stages, function(j) {
    rows <- which(augmented$stage == j)
    if (testable[j]) {
      test_corrections(augmented$coefficients[[j]], augmented$covariance[rows, rows], fit)
    } else {
      rep(NA, 3)
    }
  })
  tests <- do.call(rbind, tests)
  estimates <- data.frame(
    stage = rep(stages, lengths(ce)), term = names(fit$coefficients), ce = unlist(ce),
    augmented = unlist(Map(utils::head, augmented$coefficients, lengths(ce)))
  )
  structure(
    data.frame(stage = stages, statistic = tests[, 1], df = tests[, 2], p.value = tests[, 3]),
    class = c("pats_blip_check", "data.frame"), estimates = estimates[testable[estimates$stage], ],
    solver = fit$options$solver, titles = stage_title(stages)
  )
}

# The first half of the `coefficients` are the augmented estimates, and the second half their differences from CE. Those
# are tested in the directions where their variance, relative to the estimates', is more than rounding error. Returns
# the statistic, its degrees of freedom and the p-value.
test_corrections <- function(coefficients, covariance, fit) {
  first_half <- seq_len(length(coefficients) / 2)
  scale <- sqrt(diag(covariance)[first_half])
  scale[scale == 0] <- 1
  spectrum <- eigen(covariance[-first_half, -first_half, drop = FALSE] / outer(scale, scale), symmetric = TRUE)
  kept <- spectrum$values > 1e-9
  if (!any(kept)) {
    return(c(NA, 0, NA))
  }
  statistic <- sum(crossprod(spectrum$vectors[, kept], coefficients[-first_half] / scale)^2 / spectrum$values[kept])
  c(statistic, sum(kept), stats::pf(statistic / sum(kept), sum(kept), fit$variance$df, lower.tail = FALSE))
}
