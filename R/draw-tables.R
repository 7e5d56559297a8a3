# The figures for the results of pats_value(), pats_select() and pats_study().

table_figure <- function(x) {
  value_label <- paste("Mean", attr(x, "outcome") %||% "outcome")
  if (inherits(x, "pats_value")) {
    treatment <- x[["treatment"]] %||% NA
    fixed <- x$strategy %in% c("treat everyone", "treat no one") & !is.na(treatment)
    labels <- ifelse(fixed, paste(treatment, "for all"), NA)
    labels <- ifelse(is.na(labels), x$strategy, labels)
    if (!is.null(x[["time"]])) {
      return(curves_figure(x, labels))
    }
    return(new_figure(
      "point", x$estimate, as_categories(labels), x$conf.low, x$conf.high,
      x_label = value_label, title = "Value of each strategy", subtitle = "Cross-fitted, with confidence intervals"
    ))
  }
  if (inherits(x, "pats_selection")) selection_figure(x, value_label) else study_figure(x)
}

# A panel for each strategy but the first, with its curve over time beside the first strategy's.
curves_figure <- function(x, labels) {
  strategies <- unique(labels)
  others <- if (length(strategies) > 1) strategies[-1] else strategies
  first <- if (length(strategies) > 1) which(labels == strategies[1])
  shown <- lapply(others, function(other) c(first, which(labels == other)))
  rows <- unlist(shown)
  is_other <- !rows %in% first
  times <- sort(unique(x$time))
  # Nothing is estimated between the times, so they are joined into a curve with a band only if they are close together.
  dense <- length(times) > 1 && max(diff(times)) <= diff(range(times)) / 15
  offset <- if (dense || is.null(first)) 0 else 0.01 * diff(range(times)) * (2 * is_other - 1)
  groups <- c(strategies[1], if (length(others) > 1) "the panel's strategy" else others)
  figure <- new_figure(
    if (dense) "line" else "point", x$time[rows] + offset, x$estimate[rows], x$conf.low[rows], x$conf.high[rows],
    group = factor(groups[1 + is_other], unique(groups)), panel = rep(others, lengths(shown)),
    dotted = !dense && length(times) > 1, columns = if (length(others) > 9) ceiling(sqrt(length(others))),
    x_ticks = if (length(times) <= 8) rlang::set_names(times, signif(times, 3)),
    x_label = time_heading(x), y_label = curve_heading(x), title = paste(curve_heading(x), "under each strategy"),
    subtitle = paste0(
      "Cross-fitted, with pointwise intervals", if (!dense && length(times) > 1) ". Dotted lines only guide the eye"
    )
  )
  figure$data <- figure$data[order(figure$data$x), ]
  figure
}

selection_figure <- function(x, value_label) {
  best_of_size <- !duplicated(x$size)
  kinds <- c("Best of its size", "Selected", "Other sets")
  paired <- identical(attr(x, "criterion"), "paired")
  multiples <- unname(attr(x, "multiples")[x$variables]) %||% stats::qt(0.95, attr(x, "df") %||% Inf)
  error <- ifelse(best_of_size, if (paired) multiples * x$difference.std.error else x$std.error[1], NA)
  new_figure(
    "point", x$size + 0.12 * !best_of_size, x$estimate, x$estimate - error, x$estimate + error,
    group = factor(kinds[ifelse(x$selected, 2, ifelse(best_of_size, 1, 3))], kinds),
    y_lines = data.frame(at = x$estimate[1]), x_ticks = rlang::set_names(sort(unique(x$size))),
    x_label = "Number of tailoring variables", y_label = value_label, title = "Cross-validated value",
    subtitle = paste0("Selected: ", x$variables[x$selected], ". A bar short of the dashed best is clearly worse")
  )
}

study_figure <- function(x) {
  relative <- !anyNA(x$relative_bias)
  bias <- if (relative) x$relative_bias else x$bias
  error <- stats::qnorm(0.975) * if (relative) x$relative_bias_mcse else x$bias_mcse
  new_figure(
    "point", bias, as_categories(method_labels[x$method]), bias - error, bias + error,
    group = x$term, panel = paste0("Scenario ", x$scenario, ", n = ", show_count(x$n)), x_lines = data.frame(at = 0),
    x_label = if (relative) "Relative bias, percent" else "Bias", title = "Bias of each estimator",
    subtitle = "With 95% Monte Carlo intervals"
  )
}
