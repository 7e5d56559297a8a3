# The figures for the result of pats_value().

value_figure <- function(x, panels = TRUE) {
  panels <- check_flag(panels, "panels")
  if (inherits(x, "pats_budget")) {
    return(budget_figure(x))
  }
  treatment <- x[["treatment"]] %||% NA
  fixed <- x$strategy %in% c("treat everyone", "treat no one") & !is.na(treatment)
  labels <- ifelse(fixed, paste(treatment, "for all"), NA)
  labels <- ifelse(is.na(labels), x$strategy, labels)
  if (!is.null(x[["time"]])) {
    return(if (panels) paired_curves_figure(x, labels) else overlaid_curves_figure(x, labels))
  }
  new_figure(
    "point", x$estimate, as_categories(labels), x$conf.low, x$conf.high,
    x_label = mean_label(x), title = "Value of each strategy", subtitle = "Cross-fitted, with confidence intervals"
  )
}

mean_label <- function(x) {
  mean_words(attr(x, "outcome") %||% "outcome")
}

# A panel for each strategy but the first, with its curve over time beside the first strategy's.
paired_curves_figure <- function(x, labels) {
  strategies <- unique(labels)
  others <- if (length(strategies) > 1) strategies[-1] else strategies
  first <- if (length(strategies) > 1) which(labels == strategies[1])
  shown <- lapply(others, function(other) c(first, which(labels == other)))
  rows <- unlist(shown)
  is_other <- !rows %in% first
  groups <- c(strategies[1], if (length(others) > 1) "the panel's strategy" else others)
  curves_figure(
    x, rows, factor(groups[1 + is_other], unique(groups)), TRUE, panel = rep(others, lengths(shown)),
    columns = if (length(others) > 9) ceiling(sqrt(length(others)))
  )
}

# Every strategy's curve in one panel. More than three intervals would hide the curves.
overlaid_curves_figure <- function(x, labels) {
  curves_figure(x, seq_len(nrow(x)), as_categories(labels), length(unique(labels)) <= 3)
}

# The curves in some `rows` of a value, by `group`, with or without `intervals`. `...` goes to new_figure().
curves_figure <- function(x, rows, group, intervals, ...) {
  times <- sort(unique(x$time))
  # Nothing is estimated between the times, so they are joined into a curve with a band only if they are close together.
  dense <- length(times) > 1 && max(diff(times)) <= diff(range(times)) / 15
  dotted <- !dense && length(times) > 1
  offset <- (intervals && !dense) * 0.02 * diff(range(times)) * (as.integer(group) - (nlevels(group) + 1) / 2)
  limit <- function(column) if (intervals) column[rows] else NA_real_
  figure <- new_figure(
    if (dense) "line" else "point", x$time[rows] + offset, x$estimate[rows], limit(x$conf.low), limit(x$conf.high),
    group = group, dotted = dotted, x_ticks = if (length(times) <= 8) rlang::set_names(times, signif(times, 3)),
    x_label = time_heading(x), y_label = curve_heading(x), title = paste(curve_heading(x), "under each strategy"),
    subtitle = paste0(
      "Cross-fitted", if (intervals) ", with pointwise intervals", if (dotted) ". Dotted lines only guide the eye"
    ),
    ...
  )
  figure$data <- figure$data[order(figure$data$x), ]
  figure
}

# The Qini curve: each rule's gain over treating no one against the share treated, beside that of random allocation.
budget_figure <- function(x) {
  values <- values_by_budget(x)
  budgets <- attr(x, "budgets")
  strategies <- rownames(attr(values[[1]], "spread")$covariance[[1]])
  rows <- as_frame(c(x), nrow(x))
  rows <- rows[rows$strategy %in% strategies[seq_len(match(random_strategy, strategies))], ]
  rows$panel <- if (is.null(x[["time"]])) "" else paste("At", vapply(rows$time, time_words, "", x = values[[1]]))
  # Past the share that a rule would use, a larger budget changes nothing.
  rows <- rows[!duplicated(rows[c("strategy", "panel", "treated")], fromLast = TRUE), ]
  origins <- rows[!duplicated(rows[c("strategy", "panel")]), ]
  origins[c("treated", "gain", "gain.low", "gain.high")] <- 0
  rows <- rbind(origins, rows)
  rows <- rows[order(rows$treated), ]
  rows[rows$strategy == random_strategy, c("gain.low", "gain.high")] <- NA
  new_figure(
    "line", 100 * rows$treated, rows$gain, rows$gain.low, rows$gain.high,
    group = factor(rows$strategy, strategies), panel = rows$panel, y_lines = data.frame(at = 0),
    x_label = paste("Percent of", budgets$of, "treated"), title = "Gain over treating no one (Qini curve)",
    y_label = paste(
      if (budgets$maximize) "Increase in" else "Decrease in", if (is.null(x[["time"]])) "mean",
      attr(values[[1]], "outcome")
    ),
    subtitle = paste0("Cross-fitted, with pointwise ", show_percent(attr(values[[1]], "level")), " intervals")
  )
}
