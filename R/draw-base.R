# Draws a figure with base graphics.

draw_base <- function(figure) {
  data <- figure$data
  panels <- levels(data$panel)
  columns <- figure[["columns"]] %||% min(length(panels), if (length(panels) == 4) 2 else 3)
  old <- graphics::par(no.readonly = TRUE)
  on.exit(graphics::par(old))
  figure <- with_fitted_categories(figure)
  labels <- names(figure$y_ticks)
  left <- figure$left
  legend <- fitted_legend(levels(data$group))
  grid <- c(ceiling(length(panels) / columns), columns)
  crowded <- !is.null(figure[["columns"]])
  outer <- c(legend$height + 0.3, left, 3, 0) * if (crowded) 1.5 else 1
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
  if (legend$height > 0) {
    draw_legend(figure, legend)
  }
}

# The width of the widest of some `labels` at full size, in lines of text.
width_in_lines <- function(labels) {
  max(graphics::strwidth(labels, "inches", cex = 1 / graphics::par("cex"))) / graphics::par("cin")[2]
}

# The device's width and height, in lines of text.
device_lines <- function() {
  graphics::par("din") / graphics::par("cin")[2]
}

# Wraps `labels` to a `width` in lines. They are shrunk from the `largest` size until `fits(labels, size)` too.
fit_labels <- function(labels, width, largest, fits) {
  per_character <- width_in_lines(labels) / max(nchar(labels, "width"), 1)
  for (size in largest * 0.9^(0:8)) {
    wrapped <- wrap_labels(labels, max(floor(width / size / per_character), 10))
    if (fits(wrapped, size)) {
      break
    }
  }
  list(labels = wrapped, size = size)
}

# Category labels are drawn once, in a margin to the `left` of all the panels that takes at most half of the width.
with_fitted_categories <- function(figure) {
  if (is.null(figure$y_ticks)) {
    return(c(figure, left = 0))
  }
  row_height <- (device_lines()[2] - 8) / length(figure$y_ticks)
  fits <- function(labels, size) further_lines(labels) == 0 || size * (1.7 + further_lines(labels)) < row_height
  fitted <- fit_labels(names(figure$y_ticks), 0.45 * device_lines()[1], 0.85, fits)
  names(figure$y_ticks) <- fitted$labels
  c(figure, left = fitted$size * width_in_lines(fitted$labels) + 0.3, category_size = fitted$size)
}

# A legend's `labels`, their `size`, and its `columns` and `height` in lines. It takes at most two fifths of the height.
fitted_legend <- function(groups) {
  if (length(groups) < 2) {
    return(list(height = 0))
  }
  columns <- function(labels, size) {
    max(1, min(length(labels), floor(device_lines()[1] / size / (width_in_lines(labels) + 4))))
  }
  height <- function(labels, size) {
    size * (0.5 + ceiling(length(labels) / columns(labels, size)) * (1 + further_lines(labels)))
  }
  fits <- function(labels, size) height(labels, size) <= 0.4 * device_lines()[2]
  fitted <- fit_labels(groups, device_lines()[1] - 5, 0.85, fits)
  c(fitted, columns = columns(fitted$labels, fitted$size), height = height(fitted$labels, fitted$size))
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
      2, figure$y_ticks, if (first_column) names(figure$y_ticks) else FALSE, xpd = NA, gap.axis = -1,
      cex.axis = figure$category_size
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
    graphics::lines(data$x, data$y, col = colour, lwd = 2, lty = group_lines(k)[k])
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

draw_legend <- function(figure, legend) {
  groups <- legend$labels
  graphics::par(fig = c(0, 1, 0, 1), oma = rep(0, 4), mar = rep(0, 4), new = TRUE, cex = legend$size)
  graphics::plot.new()
  graphics::legend(
    "bottom", groups,
    col = group_colours(length(groups)), ncol = legend$columns, bty = "n", lwd = if (figure$mark == "line") 2 else NA,
    lty = if (figure$mark == "line") group_lines(length(groups)) else 0,
    text.width = max(graphics::strwidth(paste0(groups, "M"))),
    pch = switch(figure$mark, bar = 15, line = NA, point = group_shapes(length(groups)))
  )
}

# How many lines the tallest of the `labels` has beyond its first.
further_lines <- function(labels) {
  max(0, nchar(gsub("[^\n]", "", labels)))
}
