# What each picture shows, apart from how it is drawn.

# `mark` is "line", "point" or "bar". `x` and `y` are numbers, or `y` is a factor
# of categories, and then `low` and `high` lie along `x`. `x_lines` and
# `y_lines` are data frames of reference lines: `at`, and optionally `panel`. `dotted` joins a group's points.
new_figure <- function(mark, x, y, low = NA_real_, high = NA_real_, group = "", panel = "", ...) {
  in_order <- function(values) if (is.factor(values)) droplevels(values) else factor(values, unique(values))
  data <- data.frame(x = x, y = y, low = low, high = high, group = in_order(group), panel = in_order(panel))
  figure <- list(mark = mark, data = data, ...)
  if (is.factor(y)) {
    # The first category goes on top, and groups sit side by side within one.
    categories <- rev(levels(in_order(y)))
    groups <- nlevels(data$group)
    figure$y_ticks <- rlang::set_names(seq_along(categories), categories)
    figure$data$y <- match(y, categories) - 0.6 * (as.integer(data$group) - (groups + 1) / 2) / groups
  }
  figure
}

as_categories <- function(labels) {
  factor(labels, unique(labels))
}

fit_figure <- function(fit, type, stage, along, level) {
  fit <- check_fit(fit)
  j <- check_stage(fit, stage)
  level <- check_level(level)
  types <- eval(formals(plot.pats)$type)
  figure <- switch(check_choice(type, "type", types[1:6], types[-(1:6)]),
    blip = rule_figure(fit, j, along, level),
    overlap = overlap_figure(fit, j),
    balance = balance_figure(fit, j),
    residuals = residual_figure(fit, j, level),
    bootstrap = bootstrap_figure(fit, j, level),
    weights = weights_figure(fit, j),
    threshold = threshold_figure(fit, j, level),
    alpha = return(alpha_figure(fit))
  )
  if (length(fit$stages) > 1) {
    figure$title <- paste0(figure$title, ", stage ", j)
  }
  figure
}

balance_figure <- function(fit, j) {
  balance <- pats_balance(fit, j)
  stage <- fit$stages[[j]]
  if (anyNA(balance$term)) {
    stop_pats("plot", locate(at(j), "there is no covariate to balance."))
  }
  balance <- balance[order(-abs(balance$smd_before)), ]
  new_figure(
    "point", c(balance$smd_before, balance$smd_after), as_categories(rep(balance$term, 2)),
    group = rep(c("Before weighting", "After weighting"), each = nrow(balance)),
    panel = if (length(stage$levels) > 2) factor(rep(balance$treatment, 2), stage$levels) else "",
    x_lines = data.frame(at = c(-0.1, 0.1)), title = "Covariate balance", subtitle = "Dashed: the usual bound of 0.1",
    x_label = treatment_phrases(stage)$imbalance
  )
}

residual_figure <- function(fit, j, level) {
  residuals <- stage_residuals(fit, j)
  rows <- which(!is.na(residuals))
  arms <- arm_labels(fit, j)
  group <- factor(arms[1 + treatment_arm(fit$stages[[j]], stage_received(fit, j))], arms)
  if (has_binary_outcome(fit)) {
    weights <- at_stage(case_weights(fit) * observation_weights(fit, j), fit$stages[[j]])
    return(binned_figure(data.frame(fitted = fitted_outcome(fit, j), residuals, weights, group)[rows, ], level))
  }
  rows <- rows[thinned(length(rows))]
  new_figure(
    "point", fitted_outcome(fit, j)[rows], residuals[rows],
    group = group[rows],
    faint = TRUE, y_lines = data.frame(at = 0), x_label = "Fitted value", y_label = "Residual", title = "Residuals",
    subtitle = if (is.null(fit$censoring)) "A pattern suggests a missing term" else "Uncensored patients only"
  )
}

# A binary outcome's residuals lie on two lines whatever the model, so each arm's are averaged in bins of equal size.
binned_figure <- function(patients, level) {
  bin <- stats::ave(signif(patients$fitted, 10), patients$group, FUN = function(x) {
    ceiling(rank(x) / length(x) * min(20, ceiling(sqrt(length(x)) / 2)))
  })
  bins <- do.call(rbind, lapply(split(patients, list(bin, patients$group), drop = TRUE), function(own) {
    share <- own$weights / sum(own$weights)
    x <- sum(share * own$fitted)
    y <- sum(share * own$residuals)
    limits <- risk_limits(x + y, sqrt(sum((share * (own$residuals - y))^2)), effective_size(share), level) - x
    data.frame(x, y, low = limits[1], high = limits[2], group = own$group[1])
  }))
  new_figure(
    "point", bins$x, bins$y, bins$low, bins$high, bins$group,
    y_lines = data.frame(at = 0), x_label = "Fitted chance", y_label = "Observed less fitted chance",
    title = "Binned residuals",
    subtitle = paste("With", show_percent(level), "intervals. A curve suggests that the chance is not linear")
  )
}

thinned <- function(count) {
  unique(round(seq(1, count, length.out = 5000)))
}

# The bars of a histogram for each of some named vectors.
histograms <- function(values) {
  do.call(rbind, Map(function(x, name) {
    counts <- graphics::hist(x, breaks = 30, plot = FALSE)
    data.frame(x = counts$mids, y = counts$counts, panel = name)
  }, values, names(values)))
}

weights_figure <- function(fit, j) {
  if (is.null(fit$censoring$weight)) {
    stop_pats("plot", "The fit has no censoring or drop-out weights.", "They need `censoring`, and someone lost.")
  }
  spells <- fitted_intervals(fit)
  chances <- lapply(which(vapply(spells, `[[`, numeric(1), "stage") == j), chance_of_finishing, fit = fit)
  weights <- at_stage(staying_weights(fit, j), fit$stages[[j]])
  bars <- histograms(list(
    "Weight, where the outcome is known" = weights[weights > 0], "Chance of staying observed" = unlist(chances) %||% 1
  ))
  new_figure(
    "bar", bars$x, bars$y,
    panel = bars$panel, free = TRUE, y_label = capitalised(paste0(row_noun(fit), "s")),
    title = "Staying observed",
    subtitle = paste0(
      "The ", show_count(sum(weights > 0)), " known outcomes count as ", show_count(round(effective_size(weights))),
      ". Chances near 0 make the estimates unstable"
    )
  )
}

bootstrap_figure <- function(fit, j, level) {
  replicates <- good_replicates(fit)[, stage_positions(fit, j), drop = FALSE]
  bars <- histograms(asplit(replicates, 2))
  new_figure(
    "bar", bars$x, bars$y,
    panel = bars$panel, free = TRUE,
    x_lines = data.frame(
      at = c(coef(fit, j), confint(fit, level = level, stage = j)), panel = colnames(replicates), row.names = NULL
    ),
    x_label = "Coefficient", y_label = "Replicates", title = "Bootstrap distribution",
    subtitle = paste("Dashed: the estimate and its", show_percent(level), "interval")
  )
}

alpha_figure <- function(fit) {
  path <- fit$inference$path
  if (NROW(path) == 0) {
    stop_pats(
      "plot", "The fit has no alpha path.",
      "`pats_adaptive_bootstrap()` makes one when a later stage is non-regular."
    )
  }
  new_figure(
    "point", path$alpha, 100 * path$coverage,
    y_lines = data.frame(at = 95), x_ticks = rlang::set_names(path$alpha, paste0(path$alpha, " (", path$m, ")")),
    x_label = "Alpha (resample size m)", y_label = "Inner intervals that cover, percent",
    title = "Calibration of the adaptive bootstrap",
    subtitle = "It stops at the first alpha on or above the dashed line"
  )
}

table_figure <- function(x) {
  value <- paste("Mean", attr(x, "outcome") %||% "outcome")
  if (inherits(x, "pats_value")) {
    given <- x[["treatment"]] %||% NA
    labels <- ifelse(x$strategy %in% c("treat everyone", "treat no one") & !is.na(given), paste(given, "for all"), NA)
    labels <- ifelse(is.na(labels), x$strategy, labels)
    if (!is.null(x[["time"]])) {
      return(curves_figure(x, labels))
    }
    return(new_figure(
      "point", x$estimate, as_categories(labels), x$conf.low, x$conf.high,
      x_label = value, title = "Value of each strategy", subtitle = "Cross-fitted, with confidence intervals"
    ))
  }
  if (inherits(x, "pats_selection")) selection_figure(x, value) else study_figure(x)
}

selection_figure <- function(x, value) {
  leads <- !duplicated(x$size)
  kinds <- c("Best of its size", "Selected", "Other sets")
  paired <- identical(attr(x, "criterion"), "paired")
  quantile <- stats::qt(0.95, attr(x, "df") %||% Inf)
  error <- ifelse(leads, if (paired) quantile * x$difference.std.error else x$std.error[1], NA)
  new_figure(
    "point", x$size + 0.12 * !leads, x$estimate, x$estimate - error, x$estimate + error,
    group = factor(kinds[ifelse(x$selected, 2, ifelse(leads, 1, 3))], kinds),
    y_lines = data.frame(at = x$estimate[1]), x_ticks = rlang::set_names(sort(unique(x$size))),
    x_label = "Number of tailoring variables", y_label = value, title = "Cross-validated value",
    subtitle = paste0("Selected: ", x$variables[x$selected], ". A bar short of the dashed best is clearly worse")
  )
}

study_figure <- function(x) {
  relative <- !anyNA(x$relative_bias)
  bias <- if (relative) x$relative_bias else x$bias
  error <- stats::qnorm(0.975) * if (relative) x$relative_bias_mcse else x$bias_mcse
  new_figure(
    "point", bias, as_categories(method_labels[x$method]), bias - error, bias + error,
    group = x$term, panel = paste0("Scenario ", x$scenario, ", n = ", show_count(x$n)), x_lines = data.frame(at = 0),
    x_label = if (relative) "Relative bias, percent" else "Bias", title = "Bias of each estimator",
    subtitle = "With 95% Monte Carlo intervals"
  )
}

# A label in lines of at most `width` characters. A long name breaks at its underscores, or anywhere.
wrap_label <- function(label, width) {
  if (is.null(label) || nchar(label, "width") <= width) {
    return(label)
  }
  pattern <- paste0(".{1,", width, "}(?:$|(?<=[ _.]))|.{", width, "}")
  paste(trimws(regmatches(label, gregexpr(pattern, label, perl = TRUE))[[1]]), collapse = "\n")
}

# Okabe and Ito's palette, with grey in place of its faint yellow.
group_colours <- function(count) {
  rep_len(c("#0072B2", "#D55E00", "#999999", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"), count)
}

group_shapes <- function(count) {
  rep_len(c(16, 17, 1, 15, 18, 2, 0, 5), count)
}

bar_width <- function(x) {
  if (length(unique(x)) > 1) min(diff(sort(unique(x)))) else 1
}
