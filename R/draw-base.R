# Draws a figure with base graphics.

draw_base <- function(figure) {
  data <- figure$data
  panels <- levels(data$panel)
  columns <- figure[["columns"]] %||% min(length(panels), if (length(panels) == 4) 2 else 3)
  labels <- names(figure$y_ticks)
  # Category labels are drawn once, to the left of all the panels.
  left <- if (is.null(labels)) 0 else min(14, 0.5 * max(nchar(labels, "width")))
  legend_columns <- max(1, min(nlevels(data$group), 60 %/% (6 + max(nchar(levels(data$group), "width")))))
  legend_rows <- if (nlevels(data$group) > 1) ceiling(nlevels(data$group) / legend_columns) else 0
  old <- graphics::par(no.readonly = TRUE)
  on.exit(graphics::par(old))
  grid <- c(ceiling(length(panels) / columns), columns)
  crowded <- !is.null(figure[["columns"]])
  outer <- c(1.3 * legend_rows + 0.3, left, 3, 0) * if (crowded) 1.5 else 1
  cex <- if (crowded) 0.5 else if (length(panels) > 2) 0.75 else 1
  inches <- graphics::par("din", "cin")
  # About how many characters fit along a panel's width, and along its height.
  room <- (inches$din / inches$cin[2] / cex - c(left, sum(outer[c(1, 3)]))) / rev(grid) - c(3, 3.5)
  room <- pmax(floor(2 * room), 10)
  figure$x_label <- wrap_label(figure$x_label, room[1])
  figure$y_label <- wrap_label(figure$y_label, room[2])
  titles <- vapply(panels, wrap_label, character(1), room[1])
  graphics::par(
    mfrow = grid, oma = outer, las = 1, mgp = c(2.4, 0.6, 0), tcl = -0.3, cex = cex,
    mar = c(
      3.6 + further_lines(figure$x_label), if (is.null(labels)) 4.2 + further_lines(figure$y_label) else 1,
      if (length(panels) > 1) 1.8 + further_lines(titles) else 0.4, if (length(panels) > 1) 1 else 2.5
    )
  )
  for (k in seq_along(panels)) {
    draw_panel(figure, panels[k], first_column = (k - 1) %% columns == 0)
    graphics::title(titles[k], cex.main = 1, font.main = 1)
  }
  graphics::mtext(figure$title, 3, if (crowded) 2.2 else 1.5, outer = TRUE, font = 2, cex = 1.1)
  width <- graphics::strwidth(figure$subtitle, "inches", cex = 1 / cex)
  subtitle_cex <- 0.95 * (inches$din[1] - left * inches$cin[2]) / width
  graphics::mtext(figure$subtitle, 3, 0.3, outer = TRUE, cex = min(0.8, subtitle_cex))
  if (legend_rows > 0) {
    draw_legend(figure, legend_columns)
  }
}

draw_panel <- function(figure, panel, first_column) {
  data <- figure$data[figure$data$panel == panel, ]
  axis_data <- if (isTRUE(figure$free)) data else figure$data
  lines <- lapply(list(figure$y_lines, figure$x_lines), function(lines) lines$at[(lines$panel %||% panel) == panel])
  categories <- !is.null(figure$y_ticks)
  ends <- c(axis_data$low, axis_data$high)
  graphics::plot.new()
  graphics::plot.window(
    range(axis_data$x, lines[[2]], figure$tags$x, if (categories) ends, finite = TRUE),
    if (categories) {
      range(figure$y_ticks) + c(-0.5, 0.5)
    } else {
      range(axis_data$y, lines[[1]], figure$tags$y, ends, if (figure$mark == "bar") 0, finite = TRUE)
    }
  )
  graphics::axis(1, figure$x_ticks, names(figure$x_ticks) %||% TRUE)
  if (categories) {
    graphics::abline(h = figure$y_ticks, col = "grey92")
    graphics::axis(
      2, figure$y_ticks, if (first_column) names(figure$y_ticks) else FALSE, xpd = NA, gap.axis = -1, cex.axis = 0.85
    )
  } else {
    ticks <- figure$y_breaks %||% graphics::axTicks(2)
    graphics::axis(2, ticks, if (isTRUE(figure$mirrored)) abs(ticks) else names(ticks) %||% TRUE)
  }
  graphics::box(col = "grey40")
  graphics::title(xlab = figure$x_label, line = 2.4 + further_lines(figure$x_label))
  graphics::title(ylab = figure$y_label, line = 3)
  for (k in rev(seq_len(nlevels(data$group)))) {
    draw_marks(figure, data[as.integer(data$group) == k, ], k)
  }
  graphics::abline(h = lines[[1]], v = lines[[2]], lty = 2, col = "grey25")
  tags <- figure$tags[figure$tags$panel == panel, ]
  if (NROW(tags) > 0) {
    graphics::points(tags$x, tags$y, pch = 18)
    graphics::text(tags$x, tags$y, tags$label, pos = 4, offset = 0.3, cex = 0.85, xpd = NA)
  }
}

draw_marks <- function(figure, data, k) {
  colour <- group_colours(k)[k]
  if (nrow(data) == 0) {
    return(invisible())
  }
  if (figure$mark == "bar") {
    half <- bar_width(data$x) / 2
    graphics::rect(data$x - half, 0, data$x + half, data$y, col = colour, border = "white")
  } else if (figure$mark == "line") {
    graphics::polygon(c(data$x, rev(data$x)), c(data$low, rev(data$high)), col = paste0(colour, "30"), border = NA)
    graphics::lines(data$x, data$y, col = colour, lwd = 2)
  } else {
    if (is.null(figure$y_ticks)) {
      graphics::segments(data$x, data$low, data$x, data$high, col = colour, lwd = 1.5)
    } else {
      graphics::segments(data$low, data$y, data$high, data$y, col = colour, lwd = 1.5)
    }
    if (isTRUE(figure$dotted)) {
      graphics::lines(data$x, data$y, col = colour, lty = 3)
    }
    graphics::points(data$x, data$y, pch = group_shapes(k)[k], col = paste0(colour, if (isTRUE(figure$faint)) "70"))
  }
}

draw_legend <- function(figure, columns) {
  groups <- levels(figure$data$group)
  graphics::par(fig = c(0, 1, 0, 1), oma = rep(0, 4), mar = rep(0, 4), new = TRUE, cex = 0.85)
  graphics::plot.new()
  graphics::legend(
    "bottom", groups,
    col = group_colours(length(groups)), ncol = columns, bty = "n", lwd = if (figure$mark == "line") 2 else NA,
    text.width = max(graphics::strwidth(paste0(groups, "MM"))),
    pch = switch(figure$mark, bar = 15, line = NA, point = group_shapes(length(groups)))
  )
}

# How many lines the tallest of the `labels` has beyond its first.
further_lines <- function(labels) {
  max(0, nchar(gsub("[^\n]", "", labels)))
}
