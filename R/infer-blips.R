# Evaluates a stage's partial blip, and its uncertainty, at new profiles.

# The blip at each profile, with a column for each part. `profiles` is a list of
# `n` values of the rule's variables.
blips_at <- function(fit, j, profiles, n) {
  evaluate_rule(fit, j, profiles, n, length(part_labels(fit, j)), function(block, by) block$estimate)
}

# The effect of one coded treatment over another at each profile: a data frame of
# `estimate`, `std.error`, `conf.low` and `conf.high`. Without a `level` the last three are NA.
effect_at <- function(fit, j, profiles, n, treatment, reference = 0, level = NULL, type = NULL) {
  basis <- function(x) treatment_basis(fit$stages[[j]], rep_len(x, n))
  level <- if (!chose_own_terms(fit$stages[[j]])) level
  spread <- if (!is.null(level)) rule_uncertainty(fit, j, type)
  summarise <- function(block, contrast) contrast_interval(block, contrast, level)
  result <- evaluate_rule(fit, j, profiles, n, 4, summarise, spread, basis(treatment) - basis(reference))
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

# Binds the `width` columns that `summarise(block, by)` gives. A block has some
# profiles' `estimate` and, with a `spread`, any `draws` and the `variance()` of a contrast.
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
    own <- list(training = training, profiles = take(profiles), frame = take(frame), n = length(rows), where = where)
    form <- rule_form(fit, j, own)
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

# Replicates of the rule's parameters, or their variance.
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

best_dose_at <- function(fit, j, profiles, n, level, type = NULL) {
  summarise <- function(block, by) best_dose_interval(fit, j, block, level)
  spread <- rule_uncertainty(fit, j, type)
  # The slope among the usual doses does not rest on the extreme ones.
  spread$df <- if (isTRUE(is.finite(spread$df))) min(residual_df(fit), target_df(fit))
  evaluate_rule(fit, j, profiles, n, 3, summarise, spread)
}
