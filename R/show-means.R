# The expected outcome under each treatment, and ratios of two, by profile.

# Returns a function like effect_at() that estimates means, ratios or odds ratios, as `scale` says.
mean_measure <- function(fit, j, scale) {
  what <- paste0("`scale = \"", scale, "\"`")
  check_use(check_valuable(fit, what), "means", j)
  if (is.null(constant_coefficients(rule_columns(fit, j), model_columns(fit, j, "blip")))) {
    stop_pats("formula", locate(at(j, "tailor"), "it has no intercept, which ", what, " needs."), "Refit with one.")
  }
  if (scale == "odds_ratio" && !has_binary_outcome(fit)) {
    stop_pats(
      "argument", paste0(what, " needs an outcome of 0 or 1, which ", backticked(fit$outcome_label), " is not."),
      "Use `scale = \"ratio\"`; or refit with a binary outcome, or with `scale = \"survival\"` at a `horizon`."
    )
  }
  function(fit, j, profiles, n, treatment, reference, level, type) {
    means <- mean_model(fit, j, if (!is.null(level)) type %||% interval_type(fit, NULL))
    # The mean under a treatment is its blip plus the last part of mean_model(), which is the mean under the reference.
    stage <- fit$stages[[j]]
    sides <- lapply(list(treatment, reference), function(x) cbind(treatment_basis(stage, x), rep(1, n)))
    parts <- seq_len(ncol(sides[[1]]))
    summarise <- function(block, by) {
      pair <- list(by[, parts, drop = FALSE], by[, -parts, drop = FALSE])
      values <- vapply(pair, function(contrast) rowSums(block$estimate * contrast), numeric(nrow(by)))
      cbind(
        if (scale == "mean") contrast_interval(block, pair[[1]], level) else ratio_interval(block, pair, level, scale),
        matrix(values, ncol = 2)
      )
    }
    result <- evaluate_rule(means$fit, j, profiles, n, 6, summarise, means$spread, do.call(cbind, sides))
    used <- if (scale == "mean") 1 else 1:2
    values <- result[, 4 + used, drop = FALSE]
    support <- lapply(sides[used], mean_support, fit = fit, means = means$fit, j = j, profiles = profiles, n = n)
    support <- do.call(Map, c(cbind, support))
    report_impossible_means(fit, values, at(j), means_advice(support))
    if (scale != "mean") {
      result[undefined_ratios(fit, j, values, support, scale), ] <- NA
    } else if (!is.null(level)) {
      result[, 3:4] <- mean_limits(fit, j, result, c(support$size), level, type, means$spread)
    }
    stats::setNames(as.data.frame(result[, 1:4, drop = FALSE]), c("estimate", "std.error", "conf.low", "conf.high"))
  }
}

means_advice <- function(support) {
  c(
    "The means are linear in `tailor`. Use profiles nearer the data's centre, or more flexible terms.",
    if (any(support$none | support$all)) "Where all of an arm has the same outcome, sampling error can do this."
  )
}

# The confidence limits of means, with a warning if they are unreliable. A binary outcome's risk gets Wilson's limits,
# unless the user asked for `type = "wald"` or the limits come from a bootstrap's quantiles. A basic interval reflects
# those, which can take it past 0 or 1.
mean_limits <- function(fit, j, result, size, level, type, spread) {
  if (!has_binary_outcome(fit)) {
    report_skew(fit, j, size, at(j))
  } else if (spread$type == "wald" && !identical(type, "wald")) {
    return(risk_limits(result[, 1], result[, 2], size, level, spread$df))
  } else {
    report_few_events(fit, j, result[, 1], size)
    if (spread$type == "basic") {
      return(pmin(pmax(result[, 3:4], 0), 1))
    }
  }
  result[, 3:4]
}

# A ratio or an odds ratio, with its standard error and limits, which are found on the log scale. `sides` has the
# contrasts of the numerator and of the denominator.
ratio_interval <- function(block, sides, level, scale) {
  odds <- scale == "odds_ratio"
  link <- function(mean) log(pmax(mean, .Machine$double.xmin)) - log(pmax(1 - odds * mean, .Machine$double.xmin))
  means <- lapply(sides, function(contrast) rowSums(block$estimate * contrast))
  estimate <- link(means[[1]]) - link(means[[2]])
  if (is.null(level)) {
    return(cbind(exp(estimate), NA, NA, NA))
  }
  slopes <- Map(function(contrast, mean) contrast / (mean * (1 - odds * mean)), sides, means)
  error <- sqrt(pmax(block$variance(slopes[[1]] - slopes[[2]]), 0))
  drawn <- if (block$type %in% c("percentile", "basic")) lapply(sides, combine_parts, parts = block$draws)
  draws <- if (!is.null(drawn)) t(link(drawn[[1]]) - link(drawn[[2]]))
  limits <- interval_limits(estimate, error, draws, level, block$type, block$df)
  if (block$type == "basic") {
    # A replicate whose mean is out of bounds has a ratio of 0 or infinity. Reflecting such a quantile would leave the
    # interval open on the wrong side.
    outside <- lapply(drawn, function(mean) mean <= 1e-10 * rowMeans(abs(mean)) | odds * mean >= 1 - 1e-10)
    open <- which(rowSums(outside[[1]] | outside[[2]]) > (nrow(draws) - 1) * (1 - level) / 2)
    limits[open, ] <- interval_limits(estimate, error, NULL, level, "wald")[open, ]
  }
  cbind(exp(estimate), exp(estimate) * error, exp(limits))
}

# Marks, with a warning, the rows whose ratio is undefined: a mean is not above 0 (for odds, between 0 and 1), or all
# the outcomes behind it are 0 (for odds, or all 1).
undefined_ratios <- function(fit, j, means, support, scale) {
  odds <- scale == "odds_ratio"
  label <- backticked(fit$outcome_label)
  slack <- rounding_error(fit)
  empty <- rowSums(support$none | (odds & support$all)) > 0
  outside <- rowSums(means <= slack | (odds & means >= 1 - slack), na.rm = TRUE) > 0 & !empty
  reasons <- c(
    if (any(empty)) {
      same <- listing(c(if (any(support$none)) 0, if (odds && any(support$all)) 1), last = "or")
      paste0("in some profile ", label, " is ", same, " for every patient of an arm")
    },
    if (any(outside)) paste0("some means of ", label, " are not ", if (odds) "between 0 and 1" else "above 0")
  )
  if (length(reasons) > 0) {
    warn_pats(
      "means", locate(at(j), paste(reasons, collapse = "; "), ", and their ratios are NA."),
      "Use `scale = \"difference\"`, or `scale = \"mean\"`."
    )
  }
  empty | outside
}
