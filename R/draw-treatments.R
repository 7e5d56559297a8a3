# The figures that depend on the kind of treatment: the blip, the overlap, and the effect of moving the threshold.

#' @export
rule_figure.pats_rule <- function(fit, j, along, level) {
  blip_figure(fit, j, along, level)
}

#' @export
blip_figure.pats_arms <- function(fit, j, along, level) {
  along <- read_along(along, fit, j)
  profiles <- tailoring_profiles(fit, j, function(x, name) {
    if (name == along) seq(min(x), max(x), length.out = 101) else stats::median(x)
  })
  effects <- stage_effects(fit, j, profiles, NULL, if (has_variance(fit)) level)
  blip <- effects$results
  size <- length(blip$estimate)
  arms <- arm_labels(fit, j)
  several <- length(arms) > 2
  bounds <- blip_bounds(fit, j)
  arm <- if (several) rep_len(arms[-1], size) else ""
  effect <- effect_words(fit, if (several) paste("against", arms[1]) else paste("of", arms[2]))
  sides <- if (is.na(along)) c("left of", "right of") else c("below", "above")
  advice <- paste("Give", if (several) "the arm furthest" else arms[2], sides[1 + fit$options$maximize])
  labels <- list(title = "Blip by tailoring profile", subtitle = paste0(interval_words(fit, level), advice))
  if (is.na(along)) {
    labels$subtitle <- paste(labels$subtitle, if (length(unique(bounds)) > 1) "its threshold" else "the dashed line")
    return(c(labels, new_figure(
      "point", blip$estimate, as_categories(describe_profiles(effects$profiles, size)), blip$conf.low, blip$conf.high,
      group = arm, x_lines = data.frame(at = unique(bounds)), x_label = effect
    )))
  }
  x <- as.numeric(effects$profiles[[along]])
  others <- effects$profiles[names(effects$profiles) != along]
  group <- if (length(others) > 0) rounded_profiles(others, size) else character(size)
  first <- which(!duplicated(group))
  chosen <- first[spread_profiles(lapply(others, `[`, first), length(first))]
  shown <- group %in% group[chosen]
  labels$title <- profile_title("Blip", length(chosen), length(first))
  y <- zap_effects(fit, blip$estimate - bounds[1]) * goal_sign(fit)
  # With two arms, the decision boundary is interpolated where a profile's blip crosses the threshold.
  before <- which(!several & utils::head(shown, -1) & diff(y > 0) != 0 & group[-1] == utils::head(group, -1))
  boundary <- x[before] - y[before] * (x[before + 1] - x[before]) / (y[before + 1] - y[before])
  boundary_words <- if (several) "its dashed line" else paste0(bounds, "; dashed: where that changes")
  labels$subtitle <- paste(labels$subtitle, boundary_words)
  c(labels, new_figure(
    "line", x[shown], blip$estimate[shown], blip$conf.low[shown], blip$conf.high[shown], group[shown],
    rep_len(arm, size)[shown],
    y_lines = data.frame(at = bounds, panel = unique(arm)), x_lines = data.frame(at = boundary),
    x_label = along, y_label = effect
  ))
}

#' @export
blip_figure.pats_dose <- function(fit, j, along, level) {
  stage <- fit$stages[[j]]
  along <- read_along(along, fit, j)
  profiles <- tailoring_profiles(fit, j, function(x, name) if (name == along) quartiles(x) else stats::median(x))
  chosen <- spread_profiles(profiles$columns, profiles$size)
  size <- length(chosen)
  shown <- lapply(profiles$columns, `[`, chosen)
  rows <- rep(seq_len(size), each = 101)
  ends <- coded_range(stage)
  doses <- rep(seq(ends[1], ends[2], length.out = 101), size)
  columns <- lapply(shown, `[`, rows)
  curve <- effect_at(fit, j, columns, length(rows), doses, ends[1], if (has_variance(fit)) level)
  # With three or more variables, the values that all profiles share go in the subtitle, to keep the labels short.
  shared <- size > 1 & length(shown) > 2 & lengths(lapply(shown, unique)) == 1
  labels <- rounded_profiles(shown[!shared], size)
  # More than four bands would hide each other, so each then has a panel.
  apart <- size > 4
  best <- data.frame(at = decode_treatment(stage, best_code(fit, j, blips_at(fit, j, shown, size))))
  best$panel <- if (apart) labels
  new_figure(
    "line", decode_treatment(stage, doses), curve$estimate, curve$conf.low, curve$conf.high,
    group = if (apart) "" else labels[rows], panel = if (apart) labels[rows] else "", x_lines = best,
    x_label = stage$name, y_label = effect_words(fit, paste("against a dose of", signif(stage$range[1], 4))),
    title = profile_title("Dose-response", size, profiles$size),
    subtitle = paste0(
      interval_words(fit, level), "Dashed: each profile's best dose",
      if (any(shared)) paste(". At", rounded_profiles(shown[shared], size)[1])
    )
  )
}

# The continuous tailoring variable on the horizontal axis; NA if there is none.
read_along <- function(along, fit, j) {
  continuous <- tailoring_profiles(fit, j, function(x, name) x[1])$continuous
  if (is.null(along)) continuous[1] else check_choice(along, "along", continuous)
}

# The positions of at most `most` of `n` profiles, chosen to differ. Each next one is the profile whose values have been
# used least so far, and among those the furthest from the profiles already chosen.
spread_profiles <- function(columns, n, most = 8) {
  if (n <= most) {
    return(seq_len(n))
  }
  ranks <- lapply(columns, function(x) match(x, sort(unique(x))))
  chosen <- integer()
  used <- numeric(n)
  nearest <- rep(1, n)
  for (k in seq_len(most)) {
    chosen[k] <- order(replace(used, chosen, Inf), -nearest)[1]
    gaps <- lapply(ranks, function(rank) abs(rank - rank[chosen[k]]) / max(rank))
    used <- used + Reduce(`+`, lapply(gaps, `==`, 0))
    nearest <- pmin(nearest, Reduce(`+`, gaps) / length(gaps))
  }
  sort(chosen)
}

rounded_profiles <- function(columns, n) {
  describe_profiles(lapply(columns, function(x) if (is.numeric(x)) signif(x, 4) else x), n)
}

profile_title <- function(what, shown, n) {
  if (shown < n) paste(what, "for", shown, "of", show_count(n), "profiles") else paste(what, "by tailoring profile")
}

effect_words <- function(fit, comparison) {
  if (is.null(fit$effect_label)) {
    paste("Effect", comparison, "on", fit$outcome_label)
  } else {
    paste0("Effect ", comparison, ": ", fit$effect_label)
  }
}

interval_words <- function(fit, level) {
  if (has_variance(fit)) paste0(show_percent(level), " intervals. ")
}

#' @export
overlap_figure.pats_binary <- function(fit, j) {
  stage <- fit$stages[[j]]
  arms <- arm_labels(fit, j)
  mirrored_figure(
    list(at_stage(stage$propensity, stage)), list(stage_received(fit, j) == 1), arms,
    x_label = paste("Probability of", arms[2]),
    subtitle = "Positivity requires both treatments at every propensity score"
  )
}

#' @export
overlap_figure.pats_arms <- function(fit, j) {
  stage <- fit$stages[[j]]
  arms <- seq_along(stage$levels)
  mirrored_figure(
    asplit(at_stage(stage$propensity, stage), 2), lapply(arms - 1, `==`, stage_received(fit, j)),
    c("Had another arm", "Had this arm"),
    panels = arm_labels(fit, j), x_label = "Probability of the arm",
    subtitle = "Positivity requires both groups at every propensity score"
  )
}

# Back-to-back histograms of each panel's propensity scores: above the axis for the patients who `received` the
# treatment, and below it for the others.
mirrored_figure <- function(propensities, received, groups, panels = "", ...) {
  shares <- Map(function(p, received) {
    bin <- pmin(floor(40 * p), 39) + 1
    100 * c(-tabulate(bin[!received], 40) / sum(!received), tabulate(bin[received], 40) / sum(received))
  }, propensities, received)
  new_figure(
    "bar", (1:40 - 0.5) / 40, unlist(shares, use.names = FALSE),
    group = rep(groups, each = 40), panel = rep(panels, each = 80), mirrored = TRUE,
    title = "Propensity score overlap", y_label = "Percent of the group", ...
  )
}

#' @export
overlap_figure.pats_dose <- function(fit, j) {
  stage <- fit$stages[[j]]
  rows <- thinned(length(stage_received(fit, j)))
  doses <- c(stage_received(fit, j)[rows], best_code(fit, j, at_stage(stage$blip, stage))[rows])
  new_figure(
    "point", decode_treatment(stage, at_stage(stage$propensity, stage)[rows]), decode_treatment(stage, doses),
    group = rep(c("Received", "Recommended"), each = length(rows)), faint = TRUE, title = "Dose overlap",
    x_label = paste(if (is.null(stage[["scale"]])) "Expected" else "Typical", stage$name, "given the history"),
    y_label = stage$name, subtitle = "A recommendation outside the doses received is extrapolated"
  )
}

# The share treated and the cross-fitted value over a range of thresholds, each of which applies to all the stage's
# arms.
threshold_figure <- function(fit, j, level) {
  fit <- check_use(check_valuable(fit, "The plot of thresholds"), "threshold_plot")
  stage <- fit$stages[[j]]
  # This call only stops for a treatment, such as a dose, that can have no threshold.
  stage_threshold(1, stage, j)
  fitted_threshold <- stage_thresholds(fit, j) %||% 0
  best_blips <- row_maxima(as.matrix(at_stage(stage$blip, stage)) * goal_sign(fit))
  ends <- range(0, fitted_threshold, stats::quantile(best_blips, c(0.01, 0.99)))
  thresholds <- seq(ends[1], ends[2] + 0.1 * diff(ends), length.out = 21)
  # A cross-fitted fit has folds of its own.
  fold <- value_folds(fit, NULL, if (can_refit(fit)) 1)
  values <- do.call(rbind, lapply(thresholds, function(threshold) {
    fit <- with_threshold(fit, j, rep(threshold, length(stage$levels) - 1))
    scored <- policy_scores(fit, fold, list("estimated"))
    mean_scores(fit, scored$scores, level, instability(fit, scored)$alone)
  }))
  weights <- at_stage(case_weights(fit), stage)
  percent_treated <- function(threshold) 100 * stats::weighted.mean(best_blips > threshold, weights)
  shares <- vapply(thresholds, percent_treated, numeric(1))
  none <- rep(NA, length(shares))
  new_figure(
    "line", thresholds, c(shares, values$estimate), c(none, values$conf.low), c(none, values$conf.high),
    panel = rep(c("Percent treated", paste("Mean", fit$outcome_label)), each = length(shares)), free = TRUE,
    x_lines = data.frame(at = unique(fitted_threshold)), x_label = "Smallest benefit that justifies treatment",
    title = "The rule at each threshold",
    subtitle = paste0("Cross-fitted value, with ", show_percent(level), " intervals. Dashed: the fit's threshold")
  )
}
