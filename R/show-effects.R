#' Estimate conditional average treatment effects (CATE)
#'
#' `pats_effects()` tabulates the estimated causal effect of treatment for each *profile*, that is, each combination of
#' values of the tailoring variables. It gives a confidence interval and the recommended treatment too. The effect is
#' the *partial blip*: the difference in mean outcome between a treatment and the reference, given the tailoring
#' variables, when any later stages follow the rule. With one stage, this is the conditional average treatment effect
#' (CATE). The function can also give the mean outcome under each treatment, risk ratios and odds ratios.
#'
#' @details
#' The effects are causal under the assumptions of the fit, which include no unmeasured confounding and positivity; see
#' [pats()].
#'
#' The confidence intervals come from the bootstrap if the fit has been bootstrapped, and otherwise from the fit's
#' variance estimate. They are pointwise: each holds for its own profile, and not for all the profiles simultaneously.
#'
#' @section Means and ratios:
#' Whatever the fit's estimator, means and their ratios come from a regression of augmented inverse probability
#' weighting (AIPW) scores on the terms of `tailor`.
#'
#' The mean of a binary outcome, such as survival at a horizon, has Wilson's interval, computed from the effective
#' number of patients. That interval always lies between 0 and 1. `type = "wald"` gives the symmetric Wald interval
#' instead. With a Wald or a bootstrap interval, the function warns if there are few events. For other outcomes, it
#' warns if the outcome is too skewed for the number of patients behind a mean. It also warns of a mean that the outcome
#' cannot have, such as a risk above 1.
#'
#' The interval of a ratio is computed on the log scale. The ratio is `NA` if an arm has no event.
#'
#' @section Ties, and outcomes that never vary:
#' Two treatments are tied if their effects, minus any thresholds, differ by less than `1e-10` times the range of the
#' outcome. The rule then recommends the reference treatment if it is among those tied, and otherwise the first of the
#' tied arms. For a dose, it recommends the lowest.
#'
#' If all the patients in a subgroup have the same outcome, or if the outcome is constant within each of two of the
#' subgroup's arms, then neither a variance estimate nor a bootstrap can measure the uncertainty of that effect. The fit
#' gives a warning that names the subgroup. The effect's standard error and confidence limits are `NA`, and
#' [summary.pats()] does not count the choice of treatment as clear. The subgroups that are checked are the levels of
#' the categorical terms of `tailor`, or the leaves of a tree. For a binary outcome, `pats_effects(scale = "mean")`
#' still gives an interval for each arm's risk.
#'
#' @param fit A fit from [pats()] or another of the package's estimators.
#' @param newdata `NULL`, or a data frame with a row for each profile. By default, the profiles are the observed
#'   combinations of the discrete tailoring variables, crossed with the quartiles of the variables that have more than
#'   ten values. For a [rule_tree()], the default profiles are the tree's leaves.
#' @param stage `NULL` for every stage, or a whole number: the stage.
#' @param level A number between 0 and 1: the confidence level.
#' @param type `NULL` for the fit's default, or a string: the type of confidence interval, as in [confint.pats()].
#' @param ... Must be empty.
#' @param contrast `NULL`, `"pairwise"` for every pair of arms, or a vector of two arms or two doses: a treatment,
#'   followed by the treatment to compare it with. By default, each arm is compared with the reference arm, and the best
#'   dose is compared with the lowest dose in its range.
#' @param scale A string: the measure to estimate.
#' * `"difference"` is the difference in means, which is the partial blip.
#' * `"mean"` is the mean outcome under each treatment, when any later stages follow the rule.
#' * `"ratio"` is the ratio of two such means. For a binary outcome, it is the risk ratio.
#' * `"odds_ratio"` is the odds ratio, for a binary outcome. It is marginal over the covariates that `tailor` leaves
#'   out.
#' @return A data frame with a row for each stage, profile and comparison of treatments. With `scale = "mean"`, it has a
#' row for each treatment in place of each comparison. Its columns are:
#' * `stage`: the stage.
#' * The tailoring variables. A variable that has the name of another column gets a suffix. The leaves of a tree are
#'   named in `leaf`, and after a bootstrap they have a `stability`; see [rule_tree()].
#' * `n`: the number of patients with the profile, or `NA` if the profile comes from `newdata` or from quartiles.
#' * `estimate`, `std.error`, `conf.low` and `conf.high`: the estimate, its standard error and its confidence limits.
#' * `recommendation`: the treatment that the rule recommends for the profile.
#' * `treatment` and `reference`: the treatments compared. These columns are absent if the treatments are 1 against 0.
#'   With `scale = "mean"`, there is always a `treatment` and no `reference`.
#' * `dose.low` and `dose.high`: for a dose, the confidence limits of the recommended dose.
#' @references
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#'
#' Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of regression coefficients when some regressors are
#' not always observed. *Journal of the American Statistical Association*, 89(427), 846--866.
#' \doi{10.1080/01621459.1994.10476818}
#'
#' Semenova, V. and Chernozhukov, V. (2021). Debiased machine learning of conditional average treatment effects and
#' other causal functions. *The Econometrics Journal*, 24(2), 264--289. \doi{10.1093/ectj/utaa027}
#'
#' Wilson, E. B. (1927). Probable inference, the law of succession, and statistical inference. *Journal of the American
#' Statistical Association*, 22(158), 209--212. \doi{10.1080/01621459.1927.10502953}
#' @family results
#' @concept CATE
#' @concept conditional average treatment effect
#' @concept heterogeneous treatment effect
#' @concept effect modification
#' @concept subgroup analysis
#' @concept blip
#' @concept risk ratio
#' @concept odds ratio
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(
#'   Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2, blip = ~ X1 + X2,
#'   tailor = ~X1, data = patients
#' )
#'
#' # The CATE at each value of X1, averaged over X2.
#' pats_effects(fit)
#'
#' # The mean outcome under each treatment, for patients with X1 = 1.
#' pats_effects(fit, newdata = data.frame(X1 = 1), scale = "mean")
#' @export
pats_effects <- function(fit, newdata = NULL, stage = NULL, level = 0.95, type = NULL, ..., contrast = NULL,
                         scale = c("difference", "mean", "ratio", "odds_ratio")) {
  check_no_dots(...)
  fit <- check_fit(fit)
  stages <- check_stages(fit, stage)
  level <- check_level(level)
  scale <- check_choice(scale, "scale", c("difference", "mean", "ratio", "odds_ratio"))
  if (!has_variance(fit)) {
    inform_pats("no_variance", describe_inference(fit, NULL))
  }
  tables <- lapply(stages, function(j) {
    profiles <- if (is.null(newdata)) {
      rule_profiles(fit, j)
    } else {
      list(columns = read_newdata(fit, j, newdata), size = nrow(newdata), patients = rep(NA_integer_, nrow(newdata)))
    }
    stage_effects(fit, j, profiles, contrast, if (has_intervals(fit, j)) level, type, scale)
  })
  sizes <- vapply(tables, function(table) length(table$results$stage), integer(1))
  results <- stack_tables(lapply(tables, `[[`, "results"), sizes)
  profiles <- stack_tables(lapply(tables, `[[`, "profiles"), sizes)
  names(profiles) <- make.unique(c(names(results), names(profiles)))[-seq_along(results)]
  as_frame(c(results[1], profiles, results[-1]), sum(sizes))
}

# A stage's columns for pats_effects(), as `profiles` and `results`, with a row for each profile and pair of treatments.
stage_effects <- function(fit, j, profiles, contrast, level, type = NULL, scale = "difference") {
  stage <- fit$stages[[j]]
  best <- rule_codes(fit, j, profiles$columns, profiles$size)
  pairs <- if (is.null(contrast)) default_contrasts(stage, best) else read_contrast(contrast, stage, j)
  if (scale == "mean") {
    arms <- if (is.null(contrast)) seq_along(stage$levels) - 1 else unique(unlist(pairs))
    pairs <- lapply(arms, function(arm) list(arm, 0))
  }
  measure <- if (scale == "difference") effect_at else mean_measure(fit, j, scale)
  rows <- rep(seq_len(profiles$size), each = length(pairs))
  side <- function(k) c(do.call(rbind, lapply(pairs, function(pair) rep_len(pair[[k]], profiles$size))))
  columns <- lapply(profiles$columns, take_rows, rows)
  results <- c(
    list(stage = rep(j, length(rows)), n = profiles$patients[rows]),
    measure(fit, j, columns, length(rows), side(1), side(2), level, type),
    list(recommendation = decode_treatment(stage, best[rows])),
    if (scale == "mean") list(treatment = decode_treatment(stage, side(1))),
    if (scale != "mean") treatment_columns(fit, j, side(1), side(2))
  )
  if (scale != "difference" && !is.null(level)) {
    constant <- constant_under(fit, j, columns, length(rows))
    # Wilson's interval for a risk needs no variation, and has some width.
    wilson <- scale == "mean" & has_binary_outcome(fit) & results$conf.high - results$conf.low > 1e-6
    absent <- which(constant(side(1)) & (scale == "mean" | constant(side(2))) & !wilson)
    limits <- c("std.error", "conf.low", "conf.high")
    results[limits] <- lapply(results[limits], replace, absent, NA)
  }
  if (!has_arms(stage) && !is.null(level)) {
    results[c("dose.low", "dose.high")] <- as.data.frame(best_dose_at(fit, j, columns, length(rows), level, type))[2:3]
  }
  list(profiles = if (is.null(profiles$shown)) columns else lapply(profiles$shown, `[`, rows), results = results)
}

# The argument `contrast` as a list of pairs: a coded treatment, and then its reference.
read_contrast <- function(contrast, stage, j) {
  if (identical(contrast, "pairwise") && has_arms(stage)) {
    return(utils::combn(length(stage$levels), 2, function(pair) as.list(rev(pair) - 1), simplify = FALSE))
  }
  if (any(names(contrast) %in% c("treatment", "reference"))) {
    contrast <- contrast[order(rlang::names2(contrast) != "treatment", rlang::names2(contrast) == "reference")]
  }
  usable <- is.atomic(contrast) && all(is_treatment(stage, contrast))
  codes <- if (usable) encode_treatment(stage, contrast)
  if (length(codes) != 2 || !all(is.finite(codes))) {
    choices <- if (!has_arms(stage)) "doses" else paste("of", show_values(stage$levels, most = Inf))
    stop_pats(
      "argument", locate(at(j, "contrast"), "it must be two ", choices, "."),
      "Give a treatment and then its reference, and choose their `stage`."
    )
  }
  list(as.list(codes))
}
