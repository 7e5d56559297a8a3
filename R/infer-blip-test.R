#' Test whether the blip model is right
#'
#' CE needs `blip` to be right, and the augmented estimator does not. So the two agree
#' if it is, and this is a Wald test of their difference, with its variance from the
#' paired influences. It is the jackknife's, with an F test, if the fit's is.
#'
#' Each stage is tested with the later ones fitted by the augmented estimator, so that a
#' fault shows at its own stage. The test sees only errors that move the partial blip. A
#' wrong treatment model, with a wrong `treatment_free`, can set it off too.
#'
#' @section A shared blip:
#' For a fit with [`shared = TRUE`][by_visit] it tests instead whether the blip drifts. Each term is
#' multiplied by the visit, or by its number if it is a date or a factor, with the fit's recommendations held fixed.
#'
#' @param fit A fit from [pats()] or one of its siblings, by any method. Only its
#'   formulas and its solver matter.
#' @param ... Must be empty.
#' @return A data frame with a row for each `stage`: the chi-squared `statistic`, its
#'   `df` and the `p.value`. With nothing to test, `df` is 0 and the others are `NA`; for
#'   a dose all three are. Its attribute `estimates` has both estimators' coefficients, or for a
#'   shared blip the drifts.
#' @examples
#' set.seed(1)
#' d <- data.frame(X = rbinom(4000, 1, 0.5), Z = runif(4000, -2, 2))
#' d$A <- rbinom(4000, 1, plogis(d$Z))
#' d$Y <- with(d, Z + A * (X + Z^2 - 1) + rnorm(4000))
#' pats_check_blip(pats_ce_dwols(Y, A ~ Z, ~ X + Z, ~ X + Z, ~X, d))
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
