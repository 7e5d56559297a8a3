# Turns a figure into a ggplot.

draw_ggplot <- function(figure) {
  levels(figure$data$group) <- wrap_labels(levels(figure$data$group), 80)
  data <- figure$data
  groups <- nlevels(data$group)
  ticks <- function(scale, ticks) {
    if (!is.null(ticks)) scale(breaks = unname(ticks), labels = wrap_labels(names(ticks), 60), minor_breaks = NULL)
  }
  reference <- function(geom, mapping, lines) {
    if (NROW(lines) > 0) {
      lines$panel <- if (!is.null(lines$panel)) factor(lines$panel, levels(data$panel))
      geom(mapping, lines, linetype = 2, colour = "grey25")
    }
  }
  ggplot2::ggplot(data, ggplot2::aes(.data$x, .data$y)) +
    ggplot_marks(figure) +
    ggplot_tags(figure) +
    reference(ggplot2::geom_hline, ggplot2::aes(yintercept = .data$at), figure$y_lines) +
    reference(ggplot2::geom_vline, ggplot2::aes(xintercept = .data$at), figure$x_lines) +
    ticks(ggplot2::scale_x_continuous, figure$x_ticks) +
    ticks(ggplot2::scale_y_continuous, figure$y_ticks %||% figure$y_breaks) +
    list(
      if (!is.null(figure$y_ticks)) ggplot2::expand_limits(y = range(figure$y_ticks) + c(-0.4, 0.4)),
      if (isTRUE(figure$mirrored)) ggplot2::scale_y_continuous(labels = abs),
      if (nlevels(data$panel) > 1) ggplot_panels(figure)
    ) +
    ggplot2::scale_colour_manual(
      NULL, values = group_colours(groups), limits = levels(data$group), aesthetics = c("colour", "fill")
    ) +
    ggplot2::labs(
      x = wrap_label(figure$x_label, 60), y = wrap_label(figure$y_label, 32), title = figure$title,
      subtitle = wrap_label(figure$subtitle, 80)
    ) +
    ggplot2::theme_bw() +
    ggplot2::theme(
      legend.position = if (groups > 1) "bottom" else "none",
      legend.direction = if (sum(nchar(levels(data$group), "width")) > 70) "vertical" else "horizontal"
    )
}

ggplot_marks <- function(figure) {
  data <- figure$data
  with_interval <- data[!is.na(data$low), ]
  vertical <- ggplot2::aes(ymin = .data$low, ymax = .data$high, colour = .data$group)
  across <- ggplot2::aes(xmin = .data$low, xmax = .data$high, colour = .data$group)
  switch(figure$mark,
    bar = {
      data$half <- stats::ave(data$x, data$panel, FUN = bar_width) / 2
      bars <- ggplot2::aes(
        xmin = .data$x - .data$half, xmax = .data$x + .data$half, ymin = 0, ymax = .data$y, fill = .data$group
      )
      ggplot2::geom_rect(bars, data, colour = "white")
    },
    line = list(
      ggplot2::geom_ribbon(
        ggplot2::aes(ymin = .data$low, ymax = .data$high, fill = .data$group), with_interval, alpha = 0.2,
        show.legend = FALSE
      ),
      ggplot2::geom_line(ggplot2::aes(colour = .data$group, linetype = .data$group)),
      ggplot2::scale_linetype_manual(NULL, values = group_lines(nlevels(data$group)))
    ),
    point = list(
      if (isTRUE(figure$dotted)) ggplot2::geom_line(ggplot2::aes(colour = .data$group), linetype = 3),
      ggplot2::geom_point(
        ggplot2::aes(colour = .data$group, shape = .data$group), size = 2,
        alpha = if (isTRUE(figure$faint)) 0.45 else 1
      ),
      ggplot2::geom_linerange(if (is.null(figure$y_ticks)) vertical else across, with_interval, show.legend = FALSE),
      ggplot2::scale_shape_manual(NULL, values = group_shapes(nlevels(data$group)))
    )
  )
}

# The layers for a figure's labelled points; see new_figure().
ggplot_tags <- function(figure) {
  tags <- figure$tags
  if (NROW(tags) > 0) {
    tags$panel <- factor(tags$panel, levels(figure$data$panel))
    list(
      ggplot2::geom_point(data = tags, shape = 18, size = 2),
      ggplot2::geom_text(ggplot2::aes(label = .data$label), tags, hjust = -0.15, size = 3)
    )
  }
}

ggplot_panels <- function(figure) {
  wrapped <- ggplot2::as_labeller(function(labels) vapply(labels, wrap_label, character(1), 32))
  ggplot2::facet_wrap("panel", scales = if (isTRUE(figure$free)) "free" else "fixed", labeller = wrapped)
}
