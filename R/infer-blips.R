# Evaluates a solved stage: its partial blip and recommended treatment at any profiles (values of the tailoring
# variables), their uncertainty, and its residuals.

# The blip at each of `n` profiles, with a column for each part. `profiles` is a list of the rule's variables.
blips_at <- function(fit, j, profiles, n) {
  evaluate_rule(fit, j, profiles, n, length(part_labels(fit, j)), function(block, by) block$estimate)
}

# The effect of one coded treatment over another at each profile: a data frame of
# `estimate`, `std.error`, `conf.low` and `conf.high`. The last three are NA without a `level`, and for two arms of a
# subgroup whose outcome never varies.
effect_at <- function(fit, j, profiles, n, treatment, reference = 0, level = NULL, type = NULL) {
  basis <- function(x) treatment_basis(fit$stages[[j]], rep_len(x, n))
  level <- if (!chose_own_terms(fit$stages[[j]])) level
  spread <- if (!is.null(level)) rule_uncertainty(fit, j, type)
  summarise <- function(block, contrast) contrast_interval(block, contrast, level)
  result <- evaluate_rule(fit, j, profiles, n, 4, summarise, spread, basis(treatment) - basis(reference))
  result[, 1] <- zap_effects(fit, result[, 1])
  if (!is.null(level)) {
    constant <- constant_under(fit, j, profiles, n)
    result[constant(treatment) & constant(reference), -1] <- NA
  }
  stats::setNames(as.data.frame(result), c("estimate", "std.error", "conf.low", "conf.high"))
}

contrast_interval <- function(block, contrast, level) {
  estimate <- rowSums(block$estimate * contrast)
  if (is.null(level)) {
    return(cbind(estimate, NA, NA, NA))
  }
  error <- sqrt(pmax(block$variance(contrast), 0))
  draws <- if (block$type %in% c("percentile", "basic")) t(combine_parts(block$draws, contrast))
  cbind(estimate, error, interval_limits(estimate, error, draws, level, block$type, block$df))
}

combine_parts <- function(parts, contrast) {
  Reduce(`+`, lapply(seq_along(parts), function(k) parts[[k]] * contrast[, k]))
}

# Evaluates the rule at `n` profiles, in blocks, and stacks the `width` columns that `summarise(block, by)` gives for
# each block. `by` has a row for each profile, such as a contrast of the parts. A block holds its profiles' `estimate`
# and, if a `spread` from rule_uncertainty() is given, any replicate `draws` and a function for the `variance` of a
# contrast. Profiles with missing values get NA.
evaluate_rule <- function(fit, j, profiles, n, width, summarise, spread = NULL, by = matrix(0, n, 0)) {
  stage <- fit$stages[[j]]
  where <- at(j, "newdata")
  training <- rule_population(fit, j)$columns
  frame <- recipe_frame(stage$rule$recipe, training, profiles, n, where)
  complete <- which(!Reduce(`|`, lapply(frame, is_missing), is_missing(by)))
  Map(function(x, name) check_finite(take_rows(x, complete), name, where, complete), frame, names(frame))

  # Each distinct profile is evaluated once, in blocks that bound the memory.
  split_columns <- function(x) if (is.matrix(x)) lapply(seq_len(ncol(x)), function(k) x[, k]) else list(x)
  key <- unlist(lapply(c(profiles, list(by)), split_columns), recursive = FALSE)
  profile <- group_numbers(lapply(key, `[`, complete), length(complete))
  distinct <- complete[!duplicated(profile)]
  size <- if (is.null(spread$replicates) && stage$rule$type != "kernel") 100000 else 1000
  blocks <- lapply(split(distinct, (seq_along(distinct) - 1) %/% size), function(rows) {
    take <- function(columns) lapply(columns, take_rows, rows)
    form <- rule_form(fit, j, list(
      training = training, profiles = take(profiles), frame = take(frame), n = length(rows), where = where
    ))
    block <- list(
      estimate = do.call(cbind, form$at(stage$rule$parameters %||% stage$coefficients)),
      draws = if (!is.null(spread$replicates)) form$at(spread$replicates), type = spread$type, df = spread$df %||% Inf
    )
    block$variance <- function(contrast) {
      target <- if (is.null(spread$target)) 0 else form$variance(spread$target, contrast)
      if (is.null(block$draws)) {
        return(target + form$variance(spread$variance, contrast))
      }
      target + apply(combine_parts(block$draws, contrast), 1, stats::var, na.rm = TRUE) * (spread$factor %||% 1)
    }
    summarise(block, by[rows, , drop = FALSE])
  })
  result <- matrix(NA_real_, n, width)
  if (length(complete) > 0) {
    result[complete, ] <- do.call(rbind, blocks)[profile, ]
  }
  result
}

# The `spread` of the rule's parameters for that `type` of interval: their `replicates`, one in each column, or their
# `variance`. Any `target` is the further variance from sampling the target population.
rule_uncertainty <- function(fit, j, type) {
  type <- interval_type(fit, type)
  rule <- fit$stages[[j]]$rule
  source <- variance_source(fit, type)
  if (source == "bootstrap") {
    replicates <- if (is_linear_rule(fit$stages[[j]])) {
      fit$inference$replicates[, stage_positions(fit, j), drop = FALSE]
    } else {
      fit$inference$rules[[j]]
    }
    return(list(type = type, replicates = t(replicates[stats::complete.cases(replicates), , drop = FALSE])))
  }
  wald <- list(type = "wald", df = interval_df(fit, type))
  if (is_linear_rule(fit$stages[[j]]) || rule$type == "kernel") {
    positions <- stage_positions(fit, j)
    return(c(wald, list(variance = variance_of_type(fit, source)$covariance[positions, positions, drop = FALSE])))
  }
  wald$target <- fit$stages[[j]]$target$variance$rule
  if (source == "jackknife") {
    replicates <- t(rule_replicates(fit, jackknife_replicates(fit, rules = TRUE))[[j]])
    factor <- jackknife_factor(ncol(replicates)) * (fit$variance$factor %||% 1)
    return(c(wald, list(replicates = replicates, factor = factor)))
  }
  variance <- core_rule_variance(fit, j)
  c(wald, list(variance = if (rule$type == "marginal") variance[[1]] else variance))
}

# The best dose at each profile and its two confidence limits, in the user's units.
best_dose_at <- function(fit, j, profiles, n, level, type = NULL) {
  summarise <- function(block, by) best_dose_interval(fit, j, block, level)
  spread <- rule_uncertainty(fit, j, type)
  # The best dose depends on the slope at typical doses, so the curvature's few degrees of freedom do not apply.
  spread$df <- if (isTRUE(is.finite(spread$df))) min(residual_df(fit), target_df(fit))
  result <- evaluate_rule(fit, j, profiles, n, 3, summarise, spread)
  result[constant_under(fit, j, profiles, n)(0), -1] <- NA
  result
}

# The best dose with a bootstrap interval, or with Fieller's interval: the doses at which the slope of the blip could be
# zero. Unless the blip is clearly concave or clearly monotone, Fieller's interval is the whole range of doses.
best_dose_interval <- function(fit, j, block, level) {
  stage <- fit$stages[[j]]
  ends <- coded_range(stage)
  best <- best_code(fit, j, block$estimate)
  if (block$type %in% c("percentile", "basic")) {
    # The blips are reflected, not the best doses, whose interval would have no width at an end of the range.
    parts <- block$draws
    if (block$type == "basic") {
      parts <- lapply(1:2, function(k) 2 * block$estimate[, k] - parts[[k]])
    }
    draws <- matrix(best_code(fit, j, cbind(c(parts[[1]]), c(parts[[2]]))), length(best))
    limits <- interval_limits(best, NULL, t(draws), level, "percentile")
    return(decode_treatment(stage, cbind(best, pmin(pmax(limits, ends[1]), ends[2]))))
  }
  net <- net_blips(fit, j, block$estimate)
  bound <- stats::qt((1 + level) / 2, block$df)^2
  ones <- rep(1, length(best))
  # The squared slope at a dose, less its critical value. This is quadratic in the dose, so three doses determine it.
  excess <- function(dose) (net[, 1] + 2 * dose * net[, 2])^2 - bound * block$variance(cbind(ones, 2 * dose))
  half <- diff(ends) / 2
  at_ends <- cbind(excess(ends[1]), excess(ends[2]))
  constant <- excess(mean(ends))
  square <- rowMeans(at_ends) - constant
  linear <- (at_ends[, 2] - at_ends[, 1]) / 2
  root <- sqrt(pmax(linear^2 - 4 * square * constant, 0))
  limits <- mean(ends) + half * pmin(pmax(cbind(-linear - root, root - linear) / (2 * square), -1), 1)
  slopes <- net[, 1] + 2 * outer(net[, 2], ends)
  monotone <- slopes[, 1] * slopes[, 2] > 0 & at_ends[, 1] > 0 & at_ends[, 2] > 0
  concave <- square > 0 & net[, 2] < 0
  widest <- cbind(ifelse(monotone, best, ends[1]), ifelse(monotone, best, ends[2]))
  limits[!concave, ] <- widest[!concave, ]
  decode_treatment(stage, cbind(best, limits))
}

# The coded treatments that a stage's rule gives its own patients, or `n` other `profiles`.
rule_codes <- function(fit, j, profiles = NULL, n = NULL, blips = NULL) {
  stage <- fit$stages[[j]]
  blips <- blips %||% if (is.null(profiles)) at_stage(stage$blip, stage) else blips_at(fit, j, profiles, n)
  recommend(fit, j, blips, profiles, n)
}

# The residuals of a stage's outcome model; NA where the outcome was neither observed nor augmented.
stage_residuals <- function(fit, j) {
  residuals <- at_stage(fit$stages[[j]]$pseudo_outcome, fit$stages[[j]]) - fitted_outcome(fit, j)
  unobserved <- if (!is_augmented(fit$censoring)) at_stage(outcome_observed(fit), fit$stages[[j]]) == 0
  replace(residuals, unobserved, NA)
}

# The fit with these `coefficients` at stage `j`, and a rule that is linear in them.
with_linear_parts <- function(fit, j, coefficients) {
  fit$stages[[j]]$coefficients <- coefficients
  if (!is_linear_rule(fit$stages[[j]])) {
    fit$stages[[j]]$rule <- new_rule("linear", fit$stages[[j]]$rule$recipe)
  }
  fit
}
