# The figure of a sensitivity analysis.

#' @rdname pats_sensitivity
#' @export
plot.pats_sensitivity <- function(x, ...) {
  check_no_dots(...)
  draw_base(sensitivity_figure(x))
  invisible(x)
}

#' @rdname pats_sensitivity
#' @exportS3Method ggplot2::autoplot
autoplot.pats_sensitivity <- function(object, ...) { # nolint: object_name_linter.
  check_no_dots(...)
  draw_ggplot(sensitivity_figure(object))
}

sensitivity_figure <- function(x) {
  about <- sensitivity_about(x)
  rows <- if (!is.null(about)) which(!is.na(x$robustness))
  if (length(rows) == 0) {
    stop_pats("plot", "The table has no complete row to draw.", "Keep all the columns of `pats_sensitivity()`.")
  }
  x <- x[utils::head(rows, 9), ]
  panels <- make.unique(sensitivity_labels(x, about), " #")
  tags <- do.call(rbind, lapply(about$benchmarks, function(name) {
    data.frame(x = 100 * x[[paste0("cd.", name)]], y = 100 * x[[paste0("cy.", name)]], label = name, panel = panels)
  }))
  top <- min(0.999, max(0.02, 2 * x$robustness, 0.012 * c(tags$x, tags$y)))
  groups <- c("For the estimate", paste("For the", show_percent(about$level), "limit"))
  curves <- do.call(rbind, Map(
    tipping_curve, c(x$robustness, x$robustness.limit), top, rep(groups, each = nrow(x)), rep(panels, 2)
  ))
  # Square-root axes spread out the small partial R-squared values, where most robustness values lie.
  ticks <- unique(signif(100 * top * c(0, 0.02, 0.1, 0.25, 0.5, 0.9), 1))
  ticks <- stats::setNames(sqrt(ticks), ticks)
  if (!is.null(tags)) {
    tags[c("x", "y")] <- sqrt(tags[c("x", "y")])
  }
  new_figure(
    "line", sqrt(curves$x), sqrt(curves$y),
    x_ticks = ticks, y_breaks = ticks,
    group = factor(curves$group, groups), panel = factor(curves$panel, panels), tags = tags,
    x_lines = data.frame(at = 0), y_lines = data.frame(at = 0),
    x_label = "Treatment explained, %", y_label = "Outcome explained, %", title = "Sensitivity to confounding",
    subtitle = paste0(
      "An unmeasured confounder above a curve could change the choice; square-root axes",
      if (length(rows) > 9) paste0(" (first 9 of ", length(rows), " rows)")
    )
  )
}

# The contour of an unmeasured confounder's two partial R-squared values, with the treatment (`x`) and the outcome
# (`y`), that bound the bias as two values equal to `robustness` do. They are in percent, and reach the proportion
# `top`. For a robustness value of 0 the contour runs along the axes.
tipping_curve <- function(robustness, top, group, panel) {
  if (is.na(robustness)) {
    return(NULL)
  }
  robustness <- min(max(robustness, 1e-4 * top), 0.998)
  product <- robustness^2 / (1 - robustness)
  cd <- exp(seq(log(product / (top + product)), log(top), length.out = 200))
  data.frame(x = 100 * cd, y = 100 * product * (1 - cd) / cd, group = group, panel = panel)
}
