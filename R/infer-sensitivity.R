#' Sensitivity to a hidden confounder
#'
#' How strong a confounder that was not measured would have to be to change each recommendation,
#' beside the strength of some that were.
#'
#' A confounder's strength is two shares. `cy` is the share of the outcome's residual variance that
#' it explains. `cd` is the share that it explains of the variance of the effect's inverse
#' probability weights: near zero if it hardly sways the choice of treatment. It then moves an effect by
#' at most `scale * sqrt(cy * cd / (1 - cd))`, where `scale^2` is the mean squared residual times the mean
#' squared weight. The method is that of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, *Long story short*.
#'
#' The bound is centred on the fit's own estimate, as [pats_effects()] gives it, since that makes the
#' recommendation. For an augmented or cross-fitted fit, that estimates what the measured confounders
#' identify. For a CE or fully adaptive fit it does so only if `blip` is right, and the bound does not
#' cover an error in `blip`; a warning says when the augmented estimate clearly differs.
#'
#' An earlier stage's result assumes no hidden confounding at later ones. Censoring and drop-out are
#' taken to depend on measured variables alone. If they are augmented, `cy` is a share of the augmented
#' outcome's variance, which is larger. The limits treat `scale` as known.
#'
#' A `benchmark`'s shares are those that it would have, had it been hidden. They compare least squares and
#' logistic regressions on the stage's terms with and without it, whatever the fit's method; so for a
#' cross-fitted fit they miss what only a learner finds.
#'
#' @param fit A CE, augmented, cross-fitted or fully adaptive fit, without a `target`.
#' @param newdata `NULL` or a data frame of profiles, as in [pats_effects()].
#' @param stage A whole number: a stage whose treatment has two values or arms.
#' @param benchmark `NULL`, or the names of measured confounders. In a list, each element's are left out together.
#' @param ... Must be empty.
#' @param strength `NULL`, or a confounder to bound the effects for: one share, or two named `cy` and `cd`.
#' @param level A number between 0 and 1: the confidence level.
#' @param type `NULL` or a string: the kind of interval, as in [confint.pats()].
#' @param x,object The result of `pats_sensitivity()`.
#' @param digits A whole number: the significant digits to print.
#' @return A data frame with a row for each profile and each arm that is not recommended there, which is
#'   compared with the one that is. After `stage` and the tailoring variables, it has:
#' * `recommendation`; and the effect of `treatment` over `reference`: `estimate`, `conf.low`, `conf.high`.
#' * `threshold`: the effect at which the choice between the two changes.
#' * `scale`, as above.
#' * `robustness`: the equal share `cy = cd` that could bring the estimate to the threshold. A profile's
#'   smallest is that of its recommendation. `robustness.limit` is the same for the nearer confidence limit:
#'   0 if the interval holds the threshold, and `NA` if there is none.
#' * With `strength`, the effect's bounds `bound.low` and `bound.high`, which leave out sampling error.
#' * For each benchmark, such as `age`: `cy.age`, `cd.age`, and `bias.age`, the most that a hidden
#'   confounder with those shares could move the effect.
#'
#' A few profiles can miss the patients who are near a cut-point. So each benchmark, and any `strength`, is also
#' applied to every fitted patient at their own profile, whatever `newdata` is. The share of them whose recommendation
#' it could change is printed, and is in `attr(x, "changeable")`: a vector named by benchmark and then `"strength"`.
#' It counts case weights, and leaves out sampling error.
#'
#' `plot()` and `ggplot2::autoplot()` draw the shares that could change the recommendation, with the
#' benchmarks, for the first nine rows. Choose others with `plot(x[rows, ])`.
#' @examples
#' set.seed(1)
#' fit <- pats_aipw_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(2000))
#' doubt <- pats_sensitivity(fit, benchmark = "X2")
#' doubt
#' plot(doubt)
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
    stop_argument("strength", "one share from 0 to below 1, or two as in `c(cy = 0.05, cd = 0.02)`", strength)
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
        at(j, "treatment"), "the propensities imply a `scale` up to ", signif(max(ratio, na.rm = TRUE), 2),
        " times what these patients' weights show, so `robustness` may be too high."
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
