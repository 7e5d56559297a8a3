# A sensitivity analysis in words and in a picture.

# What the table is about; NULL once it has lost a column that its words need.
sensitivity_about <- function(x) {
  about <- attr(x, "about")
  needed <- c(
    about$variables, "recommendation", "treatment", "reference", "estimate", "threshold", "scale", "robustness",
    "robustness.limit", outer(c("cy.", "cd.", "bias."), about$benchmarks, paste0)
  )
  if (all(needed %in% names(x)) && nrow(x) > 0) about
}

sensitivity_labels <- function(x, about) {
  profiles <- lapply(unclass(x)[about$variables], function(column) {
    column <- if (is.numeric(column)) signif(column, 6) else column
    if (is.matrix(column)) apply(column, 1, toString) else column
  })
  rival <- ifelse(x$recommendation == x$treatment, as.character(x$reference), as.character(x$treatment))
  paste0(describe_profiles(profiles, nrow(x)), if (about$arms > 2) paste0(": ", x$recommendation, " or ", rival))
}

#' @rdname pats_sensitivity
#' @export
print.pats_sensitivity <- function(x, digits = 3, ...) {
  about <- sensitivity_about(x)
  if (is.null(about)) {
    print(as.data.frame(x), digits = digits)
    return(invisible(x))
  }
  percent <- function(share) ifelse(is.na(share), "", show_percent(share))
  table <- as.data.frame(x)
  shown <- c(
    about$variables, "recommendation", if (about$arms > 2) c("treatment", "reference"), "estimate",
    if (any(x$threshold != 0, na.rm = TRUE)) "threshold", "robustness", "robustness.limit", "bound.low", "bound.high"
  )
  table[c("robustness", "robustness.limit")] <- lapply(table[c("robustness", "robustness.limit")], percent)
  stage <- if (about$stages > 1) paste(" at stage", about$stage)
  writeLines(c(
    paste0("Sensitivity to a hidden confounder of ", about$treatment, stage),
    if (!is.null(about$effect)) paste("Effects:", about$effect), ""
  ))
  print(table[intersect(shown, names(table))], digits = digits, row.names = FALSE)
  if (length(about$benchmarks) > 0) {
    writeLines(c("", "A hidden confounder as strong as", unlist(lapply(about$benchmarks, benchmark_line, x, about))))
  }
  writeLines(c("", strwrap(sensitivity_notes(about))))
  invisible(x)
}

benchmark_line <- function(name, x, about) {
  known <- !is.na(x$robustness)
  column <- function(prefix) x[[paste0(prefix, name)]][known]
  if (!any(known)) {
    return(NULL)
  }
  span <- function(shares) paste(unique(show_percent(range(shares))), collapse = " to ")
  changed <- x$robustness[known] == 0 | column("bias.") >= abs(x$estimate - x$threshold)[known]
  labels <- sensitivity_labels(x, about)[known][changed]
  verdict <- if (!any(changed)) {
    "could change no recommendation"
  } else if (all(changed)) {
    "could change every recommendation"
  } else {
    paste("could change the recommendation for", listing(paste0("(", labels, ")"), most = 4))
  }
  shares <- paste0(" (outcome ", span(column("cy.")), ", treatment ", span(column("cd.")), ") ")
  strwrap(paste0(name, shares, verdict), indent = 2, exdent = 4)
}

sensitivity_notes <- function(about) {
  paste(collapse = " ", c(
    "To change a recommendation, a hidden confounder must explain at least the share `robustness` of what is left",
    "unexplained in the outcome and in the treatment's weights, or more of one if less of the other.",
    paste0("At `robustness.limit`, the ", show_percent(about$level), " interval could reach the other choice;"),
    "0% means that it already does.",
    if (!is.null(about$strength)) {
      paste0(
        "The bounds are for shares of ", show_percent(about$strength[["cy"]]), " (outcome) and ",
        show_percent(about$strength[["cd"]]), " (treatment)."
      )
    },
    if (about$stage < about$stages) "Later stages are taken to have no hidden confounder.",
    if (about$known) "The propensities were given: if treatment was randomised by them, nothing confounds it."
  ))
}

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
  groups <- c("Tips the estimate", paste("Tips the", show_percent(about$level), "limit"))
  curves <- do.call(rbind, Map(
    tipping_curve, c(x$robustness, x$robustness.limit), top, rep(groups, each = nrow(x)), rep(panels, 2)
  ))
  # Roots spread out the small shares, among which most choices tip.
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
    x_label = "Treatment explained, %", y_label = "Outcome explained, %", title = "What could tip the choice",
    subtitle = paste0(
      "A hidden confounder above a curve could tip it; square-root axes",
      if (length(rows) > 9) paste0(" (first 9 of ", length(rows), " rows)")
    )
  )
}

# The shares, in percent and up to `top`, that are as strong as two `equal` ones. For none, they are the axes.
tipping_curve <- function(equal, top, group, panel) {
  if (is.na(equal)) {
    return(NULL)
  }
  equal <- min(max(equal, 1e-4 * top), 0.998)
  product <- equal^2 / (1 - equal)
  cd <- exp(seq(log(product / (top + product)), log(top), length.out = 200))
  data.frame(x = 100 * cd, y = 100 * product * (1 - cd) / cd, group = group, panel = panel)
}
