#' Variances and confidence intervals
#'
#' A fit has a variance from the start, which its `variance` argument chooses.
#' After [pats_bootstrap()] or [pats_adaptive_bootstrap()], these functions use
#' the replicates instead.
#'
#' The *sandwich* stacks all the estimating equations, so it carries the
#' propensity and censoring models, the later stages, and the reduction. It
#' treats `weights` as sampling weights and sums over each `cluster`. Its
#' intervals use normal quantiles, and in small samples they are too narrow.
#'
#' The *jackknife* refits everything without each patient, or cluster, in turn.
#' Its intervals use t quantiles on [df.residual()] degrees of freedom. A dose's
#' curvature rests on the few extreme doses, so its fit's coefficients and effects take
#' Satterthwaite's degrees of freedom for those patients.
#'
#' `variance = "auto"` takes the sandwich if there are at least 1,000 patients
#' (or 500, in effectively 100 clusters), and each stage has 20 patients for each
#' coefficient, an effective 50 in each arm, and 10 patients and clusters in each arm of each
#' tailoring profile. For a dose it needs 200 of those degrees of freedom.
#' Otherwise it takes the jackknife. With under five patients
#' for each of the `p` coefficients of an outcome model, and no clusters, that is
#' too large, and `"auto"` multiplies it by `(n - p) / n`, or at least by a half.
#'
#' With separate stages both hold the later decisions fixed, so for an earlier stage they
#' can mislead when many later blips are near zero; [summary.pats()] reports that share.
#' For a [shared blip][by_visit], both allow for the rule's effect on its own estimates.
#' Neither exists for `density = "kernel"`.
#'
#' Every variance holds a `target` fixed, unless it is a [target_sample()].
#'
#' Replicates of size `m` below `n` are not rescaled: their extra width is the
#' correction for non-regularity.
#'
#' @section Basic and percentile intervals:
#' A *percentile* interval runs between two quantiles of the replicates. A *basic* one reflects those about
#' the estimate, and has the same width. A non-regular estimate is biased, and its replicates are biased again
#' about it: the percentile interval adds that shift, and the basic one takes it off. So every table and plot has
#' basic intervals if `m` is below `n`, and percentile ones after the ordinary bootstrap. Talbot, Moodie and Diorio
#' report percentile intervals, which `type = "percentile"` gives.
#'
#' Beside a basic interval, a p-value is one less the level at which that interval reaches zero, and at least one
#' over the number of replicates. Beside any other it is Wald's.
#'
#' The basic interval of a risk is cut off at 0 and 1. That of a ratio is formed on the log scale; if the
#' replicates in a tail have no ratio, it gives way to Wald's on that scale. That of a best dose runs between
#' quantiles of the best doses of the reflected replicates, so it stays within the range of doses.
#'
#' @param object A fit from [pats()] or one of its siblings.
#' @param parm Names or positions of coefficients; all by default.
#' @param level A number between 0 and 1: the confidence level.
#' @param stage `NULL` for every stage, or a whole number.
#' @param type `NULL` or a string. For `vcov()`, `"bootstrap"`, `"sandwich"` or
#'   `"jackknife"`. For `confint()`, `"basic"` (the default after a bootstrap with `m` below `n`),
#'   `"percentile"` (the default after any other), `"wald"` (from `vcov()`, and the default before a
#'   bootstrap), or `"sandwich"` or `"jackknife"` for a Wald interval from that
#'   variance, whatever the fit has.
#' @param ... Must be empty; for `vcov()`, it is ignored with a warning.
#' @return A matrix whose rows match [coef.pats()].
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(500))
#' vcov(fit)
#' confint(fit)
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
