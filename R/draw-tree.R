# Draws a tree rule as a flow chart.

# The figure's `boxes` have a position, a label and, for a leaf, a treatment. Its `edges` have two ends and the answer,
# yes or no, that leads along them.
#' @export
rule_figure.pats_leaves <- function(fit, j, along, level) {
  stage <- fit$stages[[j]]
  rule <- stage$rule
  leaves <- rule$leaves
  inner <- which(lengths(rule$nodes) > 0)
  place <- function(node) {
    if (node %in% inner) mean(vapply(2 * node + 0:1, place, numeric(1))) else match(node, leaves$node)
  }
  nodes <- c(inner, leaves$node)
  frame <- stage_design(fit, j, rule$recipe$terms, "tailor")$frame
  questions <- vapply(rule$nodes[inner], function(split) {
    paste0(condition_on(split$variable, list(split), FALSE, frame[[split$variable]], rule), "?")
  }, character(1))
  arms <- arm_labels(fit, j)
  room <- max(16, 90 %/% length(leaves$node))
  boxes <- data.frame(
    x = vapply(nodes, place, numeric(1)), y = -floor(log2(nodes)),
    label = c(vapply(questions, wrap_label, character(1), 2 * room), leaf_boxes(fit, j, level, room)),
    treatment = factor(c(rep(NA, length(inner)), arms[1 + leaves$treatment]), arms)
  )
  child <- which(nodes > 1)
  parent <- match(nodes[child] %/% 2, nodes)
  list(
    mark = "tree", boxes = boxes, size = min(1, 5.5 / length(leaves$node)), title = "Treatment rule",
    edges = data.frame(
      x = boxes$x[parent], y = boxes$y[parent], to_x = boxes$x[child], to_y = boxes$y[child],
      answer = c("yes", "no")[1 + nodes[child] %% 2]
    ),
    subtitle = if (has_intervals(fit, j)) {
      paste0("Effects on ", fit$outcome_label, " in the held-out patients, with ", show_percent(level), " intervals")
    } else {
      "No effects are shown, since the same data chose the leaves"
    }
  )
}

# The text in each leaf's box, in lines of at most `room` characters.
leaf_boxes <- function(fit, j, level, room) {
  stage <- fit$stages[[j]]
  leaves <- stage$rule$leaves
  lines <- list(
    paste("Give", arm_labels(fit, j)[1 + leaves$treatment]),
    paste(show_percent(round(leaves$patients / sum(leaves$patients), 2)), paste0("of ", row_noun(fit), "s"))
  )
  if (has_intervals(fit, j)) {
    # A leaf that gets the reference is compared with the best other arm, and any other leaf with the reference.
    profiles <- rule_profiles(fit, j)
    rival <- max.col(net_blips(fit, j, blips_at(fit, j, profiles$columns, profiles$size)), "first")
    other <- ifelse(leaves$treatment == 0, rival, 0)
    effect <- lapply(effect_at(fit, j, profiles$columns, profiles$size, leaves$treatment, other, level), signif, 2)
    lines <- c(lines, list(
      paste(effect$estimate, "against", stage$levels[1 + other]),
      paste0("(", effect$conf.low, " to ", effect$conf.high, ")")
    ))
  }
  stability <- leaf_stability(fit, j)
  lines <- c(lines, if (!is.null(stability)) list(paste(show_percent(round(stability, 2)), "stable")))
  wrapped <- function(line) vapply(line, wrap_label, character(1), room, USE.NAMES = FALSE)
  better <- better_in_holdout(fit, j, level)
  caution <- wrapped(paste("CAUTION:", arm_labels(fit, j)[1 + better], "did better"))
  paste0(do.call(paste, c(lapply(lines, wrapped), sep = "\n")), ifelse(is.na(better), "", paste0("\n", caution)))
}

# The leaves' colours are pale, so that black text can be read on them.
box_colours <- function(treatment) {
  pale <- function(colour) grDevices::rgb(t(0.7 + 0.3 * grDevices::col2rgb(colour) / 255))
  ifelse(is.na(treatment), "white", pale(group_colours(nlevels(treatment)))[treatment])
}

chart_limits <- function(figure) {
  list(x = range(figure$boxes$x) + c(-0.5, 0.5), y = range(figure$boxes$y) + c(-0.55, 0.25))
}

draw_tree_base <- function(figure) {
  old <- graphics::par(mar = c(0.3, 0.3, 3, 0.3), xpd = NA)
  on.exit(graphics::par(old))
  graphics::plot.new()
  graphics::plot.window(chart_limits(figure)$x, chart_limits(figure)$y, xaxs = "i")
  boxes <- figure$boxes
  edges <- figure$edges
  widest <- max(graphics::strwidth(boxes$label[!is.na(boxes$treatment)]))
  cex <- min(0.9, 0.86 / widest, 0.85 / max(graphics::strheight(boxes$label)))
  box <- function(x, y, label, fill, border) {
    width <- (graphics::strwidth(label, cex = cex) + graphics::strwidth("n", cex = cex)) / 2
    height <- (graphics::strheight(label, cex = cex) + graphics::strheight("n", cex = cex)) / 2
    graphics::rect(x - width, y - height, x + width, y + height, col = fill, border = border)
    graphics::text(x, y, label, cex = cex)
  }
  if (nrow(edges) > 0) {
    graphics::segments(edges$x, edges$y, edges$to_x, edges$to_y, col = "grey40")
    box(0.6 * edges$x + 0.4 * edges$to_x, edges$y - 0.4, edges$answer, "white", NA)
  }
  box(boxes$x, boxes$y, boxes$label, box_colours(boxes$treatment), "grey25")
  graphics::mtext(figure$title, 3, 1.5, font = 2, cex = 1.1)
  graphics::mtext(
    figure$subtitle, 3, 0.3, cex = min(0.8, diff(chart_limits(figure)$x) / graphics::strwidth(figure$subtitle))
  )
}

draw_tree_ggplot <- function(figure) {
  limits <- chart_limits(figure)
  answers <- ggplot2::aes(0.6 * .data$x + 0.4 * .data$to_x, .data$y - 0.4, label = .data$answer)
  ggplot2::ggplot(figure$boxes, ggplot2::aes(.data$x, .data$y)) +
    ggplot2::geom_segment(ggplot2::aes(xend = .data$to_x, yend = .data$to_y), figure$edges, colour = "grey40") +
    ggplot2::geom_label(answers, figure$edges, size = 3 * figure$size) +
    ggplot2::geom_label(
      ggplot2::aes(label = .data$label), fill = box_colours(figure$boxes$treatment), size = 3.2 * figure$size
    ) +
    ggplot2::expand_limits(x = limits$x, y = limits$y) +
    ggplot2::labs(title = figure$title, subtitle = wrap_label(figure$subtitle, 80)) +
    ggplot2::theme_void()
}
