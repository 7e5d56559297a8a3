#' Confidence intervals and variances for the coefficients of a fit
#'
#' `confint()` gives confidence intervals for the blip coefficients of a fit, and `vcov()` gives their covariance
#' matrix. The *blip* is the causal effect of a stage's treatment, here as a function of the tailoring variables.
#'
#' A fit comes with a sandwich or a jackknife variance, which is chosen by the `variance` argument of [pats()]. After
#' [pats_bootstrap()] or [pats_adaptive_bootstrap()], these functions use the bootstrap replicates instead.
#'
#' @section The sandwich and the jackknife:
#' The *sandwich* (robust) variance stacks all the estimating equations. So it allows for the estimation of the
#' propensity score models, the censoring models and the later stages, and for the step that averages the blip over the
#' effect modifiers that are not tailoring variables. It treats `weights` as sampling weights, and allows for
#' correlation within each `cluster`. Its intervals use normal quantiles, and are too narrow in small samples.
#'
#' The *jackknife* repeats the whole estimation with each patient, or each cluster, left out in turn. Its intervals use
#' t quantiles on [df.residual()] degrees of freedom. With a dose, the curvature of the effect depends on the few
#' patients who had extreme doses, so the coefficients and effects have Satterthwaite's degrees of freedom for those
#' patients.
#'
#' `variance = "auto"` chooses the sandwich if all of the following hold, and otherwise the jackknife:
#' * There are at least 1,000 patients. With clusters, there are at least 500 patients and the effective number of
#'   clusters is at least 100.
#' * Each stage has at least 20 patients for each coefficient of its outcome model.
#' * Each arm of each stage has an effective sample size of at least 50.
#' * Each tailoring profile (each combination of values of the tailoring variables) has at least 10 patients, and 10
#'   clusters, in each arm.
#' * For a dose, there are at least 200 of Satterthwaite's degrees of freedom.
#'
#' If the jackknife would be very slow, or its refits do not converge, `"auto"` falls back on the sandwich.
#'
#' The jackknife variance is too large if there are no clusters and under five patients for each of the `p` coefficients
#' of an outcome model. With `n` patients, `"auto"` then multiplies it by `(n - p) / n`, or by one half if that is
#' larger.
#'
#' @section Assumptions and limits:
#' When each stage has its own blip, the sandwich and the jackknife both treat the later stages' decisions as fixed.
#' They can therefore mislead at an earlier stage if many patients have a later blip near zero, a situation called
#' *non-regularity*. [summary.pats()] reports the proportion of such patients, and [pats_adaptive_bootstrap()] allows
#' for them (Chakraborty, Laber and Zhao, 2013). For a [blip that is shared by all visits][by_visit], both variances
#' allow for the effect that the estimated rule has on its own estimates.
#'
#' Neither variance is available with `density = "kernel"`, which needs a bootstrap.
#'
#' Every variance treats a `target` population as fixed, unless it is marked as a [target_sample()].
#'
#' @section Basic and percentile bootstrap intervals:
#' A *percentile* interval runs between two quantiles of the replicates. A *basic* interval reflects those two quantiles
#' about the estimate, and so has the same width. A non-regular estimate is biased, and its replicates are in turn
#' biased relative to the estimate. The percentile interval adds this second bias to the first, whereas the basic
#' interval subtracts it. So every table and plot has basic intervals if the resample size `m` is below the sample size
#' `n`, and percentile intervals after the ordinary bootstrap. Talbot, Moodie and Diorio (2022) report percentile
#' intervals, which `type = "percentile"` gives.
#'
#' Replicates of a size `m` below `n` are not rescaled to the full sample size. The extra width of their intervals is
#' the correction for non-regularity.
#'
#' The p-value that goes with a basic interval is one minus the confidence level at which the interval just reaches
#' zero. It is never less than one over the number of replicates. With any other kind of interval, the p-value is that
#' of a Wald test.
#'
#' The basic interval of a risk is truncated at 0 and 1. The basic interval of a ratio is formed on the log scale. If
#' the ratio is undefined for the replicates in a tail, a Wald interval on the log scale is used instead. For an optimal
#' dose, the replicates of the coefficients are reflected about the estimates, and the interval runs between two
#' quantiles of the optimal doses that they give. It therefore stays within the range of doses.
#'
#' @param object A fit from [pats()], one of the [named estimators][pats-estimators] or [pats_crossfit()].
#' @param parm A vector of the names or positions of coefficients. The default is all of them.
#' @param level A number between 0 and 1: the confidence level.
#' @param stage `NULL` for every stage, or a whole number: the stage to report.
#' @param type `NULL` for the default, or a string. For `vcov()`, it is `"bootstrap"`, `"sandwich"` or `"jackknife"`.
#'   For `confint()`, it is one of:
#'   * `"wald"`: a Wald interval from `vcov()`. This is the default if the fit has not been bootstrapped.
#'   * `"basic"`: the default after a bootstrap with `m` below `n`.
#'   * `"percentile"`: the default after any other bootstrap.
#'   * `"sandwich"` or `"jackknife"`: a Wald interval from that variance, whichever variance the fit has.
#' @param ... For `confint()`, it must be empty. `vcov()` ignores it, with a warning.
#' @return A matrix with a row for each coefficient, named as in [coef.pats()]. For `confint()`, its two columns are the
#' lower and upper confidence limits. For `vcov()`, it is the covariance matrix.
#' @references
#' Chakraborty, B., Laber, E. B. and Zhao, Y. (2013). Inference for optimal dynamic treatment regimes using an adaptive
#' m-out-of-n bootstrap scheme. *Biometrics*, 69(3), 714--723. \doi{10.1111/biom.12052}
#'
#' Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance components. *Biometrics Bulletin*,
#' 2(6), 110--114. \doi{10.2307/3002019}
#'
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#' @family confidence intervals
#' @concept confidence interval
#' @concept standard error
#' @concept sandwich variance
#' @concept robust variance
#' @concept cluster-robust variance
#' @concept jackknife
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, tailor = ~X1, data = pats_simulate(500)
#' )
#'
#' # With 500 patients, the default variance is the jackknife
#' vcov(fit)
#' confint(fit)
#'
#' # Intervals from the sandwich variance, and from a bootstrap
#' confint(fit, type = "sandwich")
#' confint(pats_bootstrap(fit), type = "basic")
#' @export
confint.pats <- function(object, parm, level = 0.95, stage = NULL, type = NULL, ...) {
  check_no_dots(...)
  object <- check_fit(object)
  table <- coefficient_table(object, check_level(level), type)
  table <- table[table$stage %in% check_stages(object, stage), ]
  limits <- cbind(table$conf.low, table$conf.high)
  percent <- format(50 * c(1 - level, 1 + level), trim = TRUE, scientific = FALSE, digits = 3)
  dimnames(limits) <- list(table$term, paste(percent, "%"))
  if (missing(parm)) {
    return(limits)
  }
  if (!all(parm %in% if (is.numeric(parm)) seq_along(table$term) else table$term)) {
    stop_argument("parm", paste("names or positions among", show_names(table$term)), parm)
  }
  limits[parm, , drop = FALSE]
}

#' @rdname confint.pats
#' @export
vcov.pats <- function(object, stage = NULL, type = NULL, ...) {
  warn_unused(..., method = "vcov", harmless = "complete")
  object <- check_fit(object)
  type <- if (!is.null(type)) check_choice(type, "type", c("bootstrap", "sandwich", "jackknife"))
  positions <- stage_positions(object, check_stages(object, stage))
  wald_variance(object, type)$covariance[positions, positions, drop = FALSE]
}

# The variance behind an interval or a vcov() of that `type`. It is NA for the leaves of a tree that the same patients
# chose.
wald_variance <- function(fit, type) {
  source <- variance_source(fit, type)
  variance <- if (source == "bootstrap") {
    list(type = source, covariance = stats::cov(good_replicates(fit)), df = Inf)
  } else {
    variance_of_type(fit, source)
  }
  variance$covariance[chosen_positions(fit), ] <- variance$covariance[, chosen_positions(fit)] <- NA
  variance
}

variance_source <- function(fit, type) {
  if (isTRUE(type %in% c("bootstrap", "sandwich", "jackknife"))) {
    type
  } else if (is.null(fit$inference)) {
    fit$variance$type
  } else {
    "bootstrap"
  }
}

# The degrees of freedom of intervals of that `type`; infinite for normal quantiles.
interval_df <- function(fit, type = NULL) {
  source <- variance_source(fit, type)
  if (source == "bootstrap") {
    return(Inf)
  }
  if (source != "jackknife") {
    return(min(if (identical(fit$variance$type, source)) fit$variance$df, target_df(fit)))
  }
  stage_df <- vapply(seq_along(fit$stages), function(j) treatment_df(fit, j), numeric(1))
  min(residual_df(fit), target_df(fit), stage_df)
}

good_replicates <- function(fit) {
  replicates <- fit$inference$replicates
  if (is.null(replicates)) {
    stop_pats("no_bootstrap", "The fit has not been bootstrapped.", "Run `pats_bootstrap()` on it first.")
  }
  replicates[stats::complete.cases(replicates), , drop = FALSE]
}

# An estimate that is non-regular is biased, and its replicates are biased again about it. A percentile interval adds
# that shift and a basic one takes it off, so the m-out-of-n bootstrap, which is for such estimates, gets the basic one.
interval_type <- function(fit, type) {
  default <- if (is.null(fit$inference)) "wald" else if (fit$inference$m < unit_count(fit)) "basic" else "percentile"
  type <- check_choice(type %||% default, "type", c("percentile", "basic", "wald", "sandwich", "jackknife"))
  if (type %in% c("percentile", "basic")) {
    good_replicates(fit)
  }
  type
}

# A matrix of lower and upper limits. `error` holds the standard errors, and `draws` the bootstrap replicates, with a
# column for each estimate.
interval_limits <- function(estimate, error, draws, level, type, df = Inf) {
  if (!type %in% c("percentile", "basic")) {
    return(t_limits(estimate, error, level, df))
  }
  tails <- c(1 - level, 1 + level) / 2
  limits <- t(apply(draws, 2, stats::quantile, tails, names = FALSE, na.rm = TRUE))
  if (type == "basic") 2 * estimate - limits[, 2:1, drop = FALSE] else limits
}

# `df` is one number, or one for each estimate.
t_limits <- function(estimate, error, level, df) {
  estimate + outer(error * stats::qt((1 + level) / 2, df), c(-1, 1))
}

# The two-sided p-values that agree with basic intervals, for `draws` with a column for each `estimate`. Such an
# interval reaches zero where a quantile of the draws is twice the estimate. The draws cannot show a p-value below one
# in their number.
basic_p_values <- function(estimate, draws) {
  vapply(seq_along(estimate), function(k) {
    sorted <- sort(draws[, k])
    probabilities <- seq(0, 1, length.out = length(sorted))
    below <- stats::approx(sorted, probabilities, 2 * estimate[k], rule = 2, ties = "ordered")$y
    max(2 * min(below, 1 - below), 1 / length(sorted))
  }, numeric(1))
}

# Without a `level`, the standard errors, tests and limits are NA.
coefficient_table <- function(fit, level, type = NULL) {
  estimate <- unname(fit$coefficients)
  error <- NA_real_
  limits <- cbind(NA_real_, NA_real_)
  if (!is.null(level)) {
    type <- interval_type(fit, type)
    error <- unname(sqrt(diag(wald_variance(fit, type)$covariance)))
    limits <- unname(interval_limits(estimate, error, fit$inference$replicates, level, type, interval_df(fit, type)))
    absent <- c(chosen_positions(fit), constant_positions(fit))
    limits[absent, ] <- error[absent] <- NA
  }
  statistic <- replace(estimate / error, fit$fixed, NA)
  p <- 2 * stats::pt(-abs(statistic), interval_df(fit, type))
  if (identical(type, "basic")) {
    p[!is.na(p)] <- basic_p_values(estimate[!is.na(p)], good_replicates(fit)[, !is.na(p), drop = FALSE])
  }
  data.frame(
    stage = rep(seq_along(fit$stages), vapply(fit$stages, function(stage) length(stage$coefficients), integer(1))),
    term = names(fit$coefficients), estimate = estimate, std.error = error, statistic = statistic,
    p.value = p, conf.low = limits[, 1], conf.high = limits[, 2]
  )
}

# For each stage, the proportion of its patients whose best treatment is in doubt at the 95% level.
nonregularity <- function(fit, covariance, df = Inf) {
  vapply(seq_along(fit$stages), function(j) {
    stage <- fit$stages[[j]]
    form <- linear_form(lapply(blip_designs(fit, j), function(x) at_stage(as_matrix(x), stage)))
    positions <- stage_positions(fit, j)
    within <- function(net, contrast) {
      variance <- form$variance(covariance[positions, positions, drop = FALSE], matrix(contrast, nrow(net)))
      rowSums(net * contrast)^2 <= stats::qt(0.975, df)^2 * variance
    }
    in_doubt <- choice_in_doubt(stage, net_blips(fit, j, do.call(cbind, form$at(stage$coefficients))), within)
    stats::weighted.mean(in_doubt, at_stage(case_weights(fit), stage))
  }, numeric(1))
}
