# The figures for the results of pats_select() and pats_study().

table_figure <- function(x) {
  if (inherits(x, "pats_selection")) selection_figure(x) else study_figure(x)
}

selection_figure <- function(x) {
  best_of_size <- !duplicated(x$size)
  kinds <- c("Best of its size", "Selected", "Other sets")
  paired <- identical(attr(x, "criterion"), "paired")
  multiples <- unname(attr(x, "multiples")[x$variables]) %||% stats::qt(0.95, attr(x, "df") %||% Inf)
  error <- ifelse(best_of_size, if (paired) multiples * x$difference.std.error else x$std.error[1], NA)
  new_figure(
    "point", x$size + 0.12 * !best_of_size, x$estimate, x$estimate - error, x$estimate + error,
    group = factor(kinds[ifelse(x$selected, 2, ifelse(best_of_size, 1, 3))], kinds),
    y_lines = data.frame(at = x$estimate[1]), x_ticks = rlang::set_names(sort(unique(x$size))),
    x_label = "Number of tailoring variables", y_label = mean_label(x), title = "Cross-validated value",
    subtitle = paste0("Selected: ", x$variables[x$selected], ". A bar wholly below the dashed line is clearly worse")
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
