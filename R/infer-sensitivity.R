#' Sensitivity analysis for unmeasured confounding
#'
#' In an observational study, the estimated causal effects assume that there is no unmeasured confounding.
#' `pats_sensitivity()` finds how strong an unmeasured confounder would have to be to change each treatment
#' recommendation. To help you judge whether such a confounder is plausible, it can also report the strength of
#' confounders that were measured.
#'
#' @section The strength of a confounder:
#' The method is the bound on omitted variable bias of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022). It
#' describes a confounder by two proportions, each of which is a kind of partial R-squared:
#' * `cy` is the proportion of the outcome's residual variance that the confounder explains.
#' * `cd` is the proportion that it explains of the variance of the effect's inverse probability weights. It is near
#'   zero if the confounder has little influence on the choice of treatment.
#'
#' Such a confounder biases an effect by at most `scale * sqrt(cy * cd / (1 - cd))`, where `scale^2` is the mean squared
#' residual times the mean squared weight. The *robustness value* (Cinelli and Hazlett, 2020) is the common value of
#' `cy` and `cd` at which this bound is just large enough to change the recommendation. The larger it is, the stronger
#' the confounding that the recommendation can withstand.
#'
#' A *benchmark* is a measured confounder, and its `cy` and `cd` are those that it would have if it had not been
#' measured. They come from comparing least squares and logistic regressions on the stage's terms, with and without the
#' benchmark. These regressions are used whatever the fit's method, so for a cross-fitted fit they miss any association
#' that only a flexible learner would find.
#'
#' @section Assumptions and limits:
#' The bound is centred on the fit's own estimate, as [pats_effects()] gives it, because that estimate determines the
#' recommendation. An augmented inverse probability weighting (AIPW) or cross-fitted fit estimates the effect adjusted
#' for the measured confounders. A conditional expectation (CE) or fully adaptive fit does so only if `blip`, the model
#' for the effect of treatment, is correct. The bound does not cover an error in `blip`, and a warning is given if the
#' AIPW estimate clearly differs from the fit's.
#'
#' The result for an earlier stage assumes that there is no unmeasured confounding at the later stages. Censoring and
#' drop-out are assumed to depend only on measured variables. With [censoring_augmented()] or [dropout_augmented()],
#' `cy` is a proportion of the variance of the augmented outcome, which is larger than that of the outcome itself. The
#' results for confidence limits treat `scale` as known.
#'
#' @param fit A CE, AIPW, cross-fitted or fully adaptive fit, without a `target`.
#' @param newdata `NULL`, or a data frame of *profiles*: the values of the tailoring variables at which to assess the
#'   recommendation, as in [pats_effects()].
#' @param stage A whole number: the stage to assess. Its treatment must be binary or have several arms, and cannot be a
#'   dose.
#' @param benchmark `NULL`, or a character vector of measured confounders, each of which is a benchmark. It can also be
#'   a list of such vectors, and the variables in each element are then left out together.
#' @param ... Must be empty.
#' @param strength `NULL`, or the strength of a hypothetical confounder for which to bound the effects. Give one number
#'   from 0 to below 1, which is used for both `cy` and `cd`, or two, as in `c(cy = 0.05, cd = 0.02)`.
#' @param level A number between 0 and 1: the confidence level.
#' @param type `NULL` or a string: the kind of confidence interval, as in [confint.pats()].
#' @param x,object A result of `pats_sensitivity()`.
#' @param digits A whole number: the number of significant digits to print.
#' @return A data frame of class `pats_sensitivity`. Each row compares the treatment that is recommended at a profile
#' with one of the other treatments. The columns are:
#' * `stage`, and the tailoring variables that define the profile.
#' * `recommendation`: the recommended treatment.
#' * `treatment` and `reference`: the two treatments that are compared.
#' * `estimate`, `conf.low` and `conf.high`: the effect of `treatment` against `reference`, and its confidence limits.
#' * `threshold`: the effect at which the choice between those two treatments changes.
#' * `scale`: the factor in the bound on the bias.
#' * `robustness`: the robustness value, at which a confounder could move the estimate to `threshold`. If a profile has
#'   several rows, the robustness of its recommendation is the smallest of them.
#' * `robustness.limit`: the robustness value for the confidence limit that is nearer to `threshold`. It is 0 if the
#'   interval contains `threshold`, and `NA` if there is no interval.
#' * With `strength`, `bound.low` and `bound.high`: the bounds on the effect under a confounder of that strength. They
#'   do not allow for sampling error.
#' * For each benchmark, such as `age`: its strength, `cy.age` and `cd.age`; and `bias.age`, the largest bias that an
#'   unmeasured confounder of that strength could cause.
#'
#' A few profiles can miss the patients who are near a cut-point of the rule. So each benchmark, and any `strength`, is
#' also applied to every patient in the fit at their own profile, whatever `newdata` is. The proportion of patients
#' whose recommendation could change is printed, and is stored in `attr(x, "changeable")`. That vector has an element
#' for each benchmark, followed by one named `"strength"`. The proportions use the case weights, and do not allow for
#' sampling error.
#'
#' `plot()` and `ggplot2::autoplot()` draw the combinations of `cy` and `cd` that could change the recommendation,
#' together with the benchmarks. They show the first nine rows; choose others with `plot(x[rows, ])`.
#' @references
#' Chernozhukov, V., Cinelli, C., Newey, W., Sharma, A. and Syrgkanis, V. (2022). Long story short: Omitted variable
#' bias in causal machine learning. *NBER Working Paper* 30302. \doi{10.3386/w30302}
#'
#' Cinelli, C. and Hazlett, C. (2020). Making sense of sensitivity: Extending omitted variable bias. *Journal of the
#' Royal Statistical Society, Series B*, 82(1), 39--67. \doi{10.1111/rssb.12348}
#' @family diagnostics
#' @concept unmeasured confounding
#' @concept sensitivity analysis
#' @concept omitted variable bias
#' @concept robustness value
#' @examples
#' set.seed(1)
#' fit <- pats_aipw_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, tailor = ~X1, data = pats_simulate(2000)
#' )
#'
#' # Could an unmeasured confounder as strong as X2 change a recommendation?
#' sensitivity <- pats_sensitivity(fit, benchmark = "X2")
#' sensitivity
#' plot(sensitivity)
#'
#' # Bounds on the effects, for a confounder of a given strength
#' pats_sensitivity(fit, strength = c(cy = 0.05, cd = 0.02))
#' @order 1
#' @export
pats_sensitivity <- function(fit, newdata = NULL, stage = 1, benchmark = NULL, ..., strength = NULL, level = 0.95,
                             type = NULL) {
  check_no_dots(...)
  fit <- check_fit(fit)
  j <- check_stage(fit, stage)
  check_use(fit, "sensitivity", j)
  benchmark <- read_benchmarks(benchmark, fit, j)
  strength <- read_strength(strength)
  level <- check_level(level)
  stage <- fit$stages[[j]]
  pairs <- rival_pairs(fit, j, newdata)
  effects <- effect_at(
    fit, j, pairs$columns, pairs$size, pairs$treatment, pairs$reference, if (has_intervals(fit, j)) level, type
  )
  weights <- sensitivity_weights(fit, j)
  leverage <- profile_leverage(fit, j, pairs, weights$cohort)
  residuals <- stage_residuals(fit, j)
  residuals[weights$observed == 0] <- 0
  inverse <- arm_indicators(fit, j) * at_stage(inverse_propensities(fit, j), stage)
  squares <- function(leverage, pairs) pair_squares(leverage, pairs, weights$cohort * inverse^2)
  scale_at <- function(leverage, pairs) sqrt(sum(weights$observed * residuals^2) * squares(leverage, pairs))
  scale <- scale_at(leverage, pairs)
  report_scale(fit, j, leverage, pairs, weights$cohort, squares(leverage, pairs))
  report_centre(fit, j, leverage, pairs, weights$observed * residuals * inverse, effects$std.error)

  bounds <- c(0, rep_len(blip_bounds(fit, j), length(stage$levels) - 1))
  threshold <- bounds[1 + pairs$treatment] - bounds[1 + pairs$reference]
  side <- goal_sign(fit) * ifelse(pairs$best == pairs$treatment, 1, -1)
  nearer <- ifelse(side > 0, effects$conf.low, effects$conf.high)
  results <- c(
    lapply(c(recommendation = "best", treatment = "treatment", reference = "reference"), function(name) {
      decode_treatment(stage, pairs[[name]])
    }),
    effects[c("estimate", "conf.low", "conf.high")],
    list(
      threshold = threshold, scale = scale,
      robustness = robustness(side * zap_effects(fit, effects$estimate - threshold), scale),
      robustness.limit = robustness(side * (nearer - threshold), scale)
    )
  )
  if (!is.null(strength)) {
    bias <- largest_bias(scale, strength[["cy"]], strength[["cd"]])
    results[c("bound.low", "bound.high")] <- list(effects$estimate - bias, effects$estimate + bias)
  }
  strengths_at <- benchmark_strengths(fit, j, benchmark, weights)
  results <- c(results, benchmark_columns(strengths_at(leverage, pairs), scale))
  profiles <- pairs$columns
  names(profiles) <- make.unique(c("stage", names(results), names(profiles)))[-seq_len(1 + length(results))]
  structure(
    as_frame(c(list(stage = rep(j, pairs$size)), profiles, results), pairs$size),
    class = c("pats_sensitivity", "data.frame"),
    changeable = if (length(benchmark) > 0 || !is.null(strength)) {
      changeable_shares(fit, j, leverage$patients, scale_at, strengths_at, strength)
    },
    about = list(
      variables = names(profiles), benchmarks = names(benchmark), treatment = stage$name, level = level,
      strength = strength, stage = j, stages = length(fit$stages), arms = length(stage$levels),
      effect = fit$effect_label, known = !is.null(known_propensities(fit, j)), noun = row_noun(fit)
    )
  )
}

# For each benchmark, and then any `strength`: the share of the stage's patients whose recommendation a confounder of
# that strength could change, each judged at their own profile. `design` is theirs, from profile_leverage().
changeable_shares <- function(fit, j, design, scale_at, strengths_at, strength) {
  stage <- fit$stages[[j]]
  pairs <- rivals_of(stage, rule_codes(fit, j))
  leverage <- list(patients = design, profiles = design[pairs$rows, , drop = FALSE])
  net <- cbind(0, net_blips(fit, j, at_stage(stage$blip, stage)))[pairs$rows, , drop = FALSE]
  gap <- pair_entries(net, pairs$best) - pair_entries(net, pairs$treatment + pairs$reference - pairs$best)
  scale <- scale_at(leverage, pairs)
  strengths <- c(strengths_at(leverage, pairs), if (!is.null(strength)) list(strength = strength))
  vapply(stats::setNames(strengths, make.unique(names(strengths))), function(own) {
    changed <- tabulate(pairs$rows[largest_bias(scale, own[["cy"]], own[["cd"]]) >= gap], nrow(design)) > 0
    stats::weighted.mean(changed, at_stage(case_weights(fit), stage))
  }, numeric(1))
}

read_strength <- function(strength) {
  if (is.null(strength)) {
    return(NULL)
  }
  single <- length(strength) == 1 && is.null(names(strength))
  named <- length(strength) == 2 && setequal(names(strength), c("cy", "cd"))
  if (!is.numeric(strength) || !(single || named) || !isTRUE(all(strength >= 0 & strength < 1))) {
    stop_argument("strength", "one proportion from 0 to below 1, or two as in `c(cy = 0.05, cd = 0.02)`", strength)
  }
  if (single) c(cy = strength, cd = strength) else strength
}

# The rivals_of() the treatment that is recommended at each profile, with the profiles' `columns`.
rival_pairs <- function(fit, j, newdata) {
  profiles <- if (is.null(newdata)) {
    rule_profiles(fit, j)
  } else {
    list(columns = read_newdata(fit, j, newdata), size = nrow(newdata))
  }
  pairs <- rivals_of(fit$stages[[j]], rule_codes(fit, j, profiles$columns, profiles$size))
  c(pairs, list(columns = lapply(profiles$columns, take_rows, pairs$rows)))
}

# Pairs each of some `best` treatments, whose positions are in `rows`, with each of the others. In a pair, the arm with
# the higher code is the `treatment` and the other is the `reference`.
rivals_of <- function(stage, best) {
  others <- length(stage$levels) - 1
  rows <- rep(seq_along(best), each = others)
  rival <- rep(seq_len(others) - 1, length(best))
  best <- best[rows]
  rival <- rival + (rival >= best)
  list(rows = rows, size = length(rows), best = best, treatment = pmax(best, rival), reference = pmin(best, rival))
}

# Warns if the squared weights' expectation is well above their sample mean, `squares`. Where some patients almost never
# get a treatment, its largest weights are too rare to appear in a sample, and `scale` is underestimated.
report_scale <- function(fit, j, leverage, pairs, weights, squares) {
  ratio <- sqrt(pair_squares(leverage, pairs, weights / pmax(arm_propensities(fit, j), 1e-12)) / squares)
  if (any(ratio > 1.5, na.rm = TRUE)) {
    warn_pats(
      "sensitivity",
      locate(
        at(j, "treatment"), "the propensity scores imply a `scale` up to ", signif(max(ratio, na.rm = TRUE), 2),
        " times the one estimated from these patients' weights, so `robustness` may be too high."
      ),
      "Restrict the data to patients who could have had any treatment; `plot(fit, type = \"overlap\")` shows them."
    )
  }
}

# Warns if the augmented estimate clearly differs from the fit's, on which the bound is centred. `corrections` are the
# weighted residuals that augmenting would add, with a column for each arm.
report_centre <- function(fit, j, leverage, pairs, corrections, error) {
  if (fit$options$reduction == "aipw") {
    return(invisible())
  }
  by_arm <- leverage$profiles %*% crossprod(leverage$patients, corrections)
  shift <- abs(pair_entries(by_arm, pairs$treatment) - pair_entries(by_arm, pairs$reference))
  shift_error <- sqrt(pair_squares(leverage, pairs, corrections^2))
  clear <- which(shift > 2 * pmax(shift_error, error, na.rm = TRUE) & shift > 1e-10)
  if (length(clear) > 0) {
    warn_pats(
      "sensitivity",
      locate(
        at(j, "blip"), "the augmented estimate differs from this fit's by up to ", signif(max(shift[clear]), 3),
        ", and the bound does not cover that."
      ),
      "`blip` may lack a term. Add it, or refit with `pats_aipw_dwols()`."
    )
  }
}
