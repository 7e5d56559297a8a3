# The figures of a fit's diagnostics.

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

# A binary outcome's residuals lie on two lines whatever the model, so each arm's are averaged within bins of the fitted
# probability, of about equal size.
binned_figure <- function(patients, level) {
  bin <- stats::ave(signif(patients$fitted, 10), patients$group, FUN = function(x) {
    ceiling(rank(x) / length(x) * min(20, ceiling(sqrt(length(x)) / 2)))
  })
  bins <- do.call(rbind, lapply(split(patients, list(bin, patients$group), drop = TRUE), function(in_bin) {
    share <- in_bin$weights / sum(in_bin$weights)
    x <- sum(share * in_bin$fitted)
    y <- sum(share * in_bin$residuals)
    limits <- risk_limits(x + y, sqrt(sum((share * (in_bin$residuals - y))^2)), effective_size(share), level) - x
    data.frame(x, y, low = limits[1], high = limits[2], group = in_bin$group[1])
  }))
  new_figure(
    "point", bins$x, bins$y, bins$low, bins$high, bins$group,
    y_lines = data.frame(at = 0), x_label = "Fitted probability", y_label = "Observed minus fitted probability",
    title = "Binned residuals",
    subtitle = paste("With", show_percent(level), "intervals. A curve suggests that the probability is not linear")
  )
}

weights_figure <- function(fit, j) {
  if (is.null(fit$censoring$weight)) {
    stop_pats(
      "plot", "The fit has no censoring or drop-out weights.",
      "A fit has them only if `censoring` is given and some patient is censored or drops out."
    )
  }
  intervals <- fitted_intervals(fit)
  probabilities <- lapply(which(vapply(intervals, `[[`, numeric(1), "stage") == j), completion_probability, fit = fit)
  weights <- at_stage(ipc_weights(fit, j), fit$stages[[j]])
  words <- if (!is.null(patient_rows(fit))) {
    c("Weight of an uncensored visit", "uncensored visits")
  } else {
    c("Weight, where the outcome is known", "known outcomes")
  }
  bars <- histograms(stats::setNames(
    list(weights[weights > 0], unlist(probabilities) %||% 1), c(words[1], "Probability of remaining uncensored")
  ))
  new_figure(
    "bar", bars$x, bars$y,
    panel = bars$panel, free = TRUE, y_label = capitalised(paste0(row_noun(fit), "s")),
    title = "Inverse probability of censoring weights",
    subtitle = paste0(
      show_count(sum(weights > 0)), " ", words[2], ", effective size ", show_count(round(effective_size(weights))),
      ". Probabilities near 0 make the estimates unstable"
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
    subtitle = "The search stops at the first alpha on or above the dashed line"
  )
}

# The bars of a histogram for each of some named vectors.
histograms <- function(values) {
  do.call(rbind, Map(function(x, name) {
    counts <- graphics::hist(x, breaks = 30, plot = FALSE)
    data.frame(x = counts$mids, y = counts$counts, panel = name)
  }, values, names(values)))
}
