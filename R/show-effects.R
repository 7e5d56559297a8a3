#' Treatment effects by tailoring profile
#'
#' The partial blip, its interval and the recommendation for each profile.
#' Intervals come from the bootstrap if the fit has one, and otherwise from its
#' variance. They hold for each profile alone, not for all at once.
#'
#' The mean of a binary outcome, such as survival at a horizon, has Wilson's interval on the
#' effective number of patients, which stays between 0 and 1. `type = "wald"` gives the symmetric
#' one instead; it and a bootstrap's warn where events are few. Any other mean warns if the
#' outcome is too skewed for the patients behind it. A mean that the outcome cannot have warns too.
#'
#' @section Ties, and outcomes that never vary:
#' Treatments are tied if their effects, less any thresholds, differ by under `1e-10` of the outcome's range.
#' The reference wins a tie, or else the first of the tied arms, or the lowest dose.
#'
#' If everyone in a subgroup has the same outcome, or everyone in each of two of its arms does, no variance or
#' bootstrap can tell how uncertain that effect is. The fit warns and names the subgroup, the effect's standard error
#' and limits are `NA`, and the choice does not count as clear. The subgroups are the levels of the categorical terms
#' of `tailor`, or a tree's leaves. For a binary outcome, `scale = "mean"` still gives each arm's risk an interval.
#'
#' @param fit A fit from [pats()] or one of its siblings.
#' @param newdata `NULL` or a data frame of profiles. By default they are the
#'   observed combinations of the discrete tailoring variables, crossed with the
#'   quartiles of those that have more than ten values.
#'   A [rule_tree()] has its leaves, named in `leaf`, and after a bootstrap their `stability`.
#' @param stage `NULL` for every stage, or a whole number.
#' @param level A number between 0 and 1: the confidence level.
#' @param type `NULL` or a string: the kind of interval, as in [confint.pats()].
#' @param ... Must be empty.
#' @param contrast `NULL`, `"pairwise"` for every pair of arms, or two arms or
#'   doses: a treatment and then its reference. By default each arm is compared
#'   with the reference, and the best dose with the lowest of its range.
#' @param scale A string. `"difference"` is the blip. `"mean"` is the expected outcome
#'   under each treatment, with the rule followed afterwards, and has a row for each
#'   `treatment`. `"ratio"` is that of two means: for a binary outcome, the risk ratio.
#'   `"odds_ratio"` is that of their odds, for a binary outcome; it is marginal over what `tailor` leaves out.
#'   All three come from the augmented scores, whatever the fit's method, regressed on `tailor`.
#'   A ratio's interval is formed on the log scale, and the ratio is `NA` if an arm has no event.
#' @return A data frame: `stage`, the tailoring variables, `n` (the patients with
#'   an observed profile), `estimate`, `std.error`, `conf.low`, `conf.high` and
#'   `recommendation`. A tailoring variable with one of those names gets a suffix.
#'   Unless the treatments are 1 against 0, `treatment` and `reference` name them,
#'   and a profile has a row for each comparison. `dose.low` and `dose.high` are the
#'   interval of a recommended dose.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(500))
#' pats_effects(fit)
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
