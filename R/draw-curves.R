# Survival curves by strategy. Each has a panel, in which the first strategy stands beside it.

curves_figure <- function(x, labels) {
  strategies <- unique(labels)
  others <- if (length(strategies) > 1) strategies[-1] else strategies
  first <- if (length(strategies) > 1) which(labels == strategies[1])
  shown <- lapply(others, function(other) c(first, which(labels == other)))
  rows <- unlist(shown)
  own <- !rows %in% first
  times <- sort(unique(x$time))
  # Nothing is known between the times, so only close ones make a solid curve with a band.
  close <- length(times) > 1 && max(diff(times)) <= diff(range(times)) / 15
  aside <- if (close || is.null(first)) 0 else 0.01 * diff(range(times)) * (2 * own - 1)
  groups <- c(strategies[1], if (length(others) > 1) "the panel's strategy" else others)
  figure <- new_figure(
    if (close) "line" else "point", x$time[rows] + aside, x$estimate[rows], x$conf.low[rows], x$conf.high[rows],
    group = factor(groups[1 + own], unique(groups)), panel = rep(others, lengths(shown)),
    dotted = !close && length(times) > 1, columns = if (length(others) > 9) ceiling(sqrt(length(others))),
    x_ticks = if (length(times) <= 8) rlang::set_names(times, signif(times, 3)),
    x_label = time_heading(x), y_label = curve_heading(x), title = paste(curve_heading(x), "under each strategy"),
    subtitle = paste0(
      "Cross-fitted, with pointwise intervals", if (!close && length(times) > 1) ". Dotted lines only guide the eye"
    )
  )
  figure$data <- figure$data[order(figure$data$x), ]
  figure
}
