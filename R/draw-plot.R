#' Plot a fit, a value, a selection or a study
#'
#' `plot()` draws with base graphics, and `ggplot2::autoplot()` returns the same
#' picture as a ggplot. Colours are Okabe and Ito's, which colour-blind readers
#' can tell apart.
#'
#' A fit has eight pictures:
#' * `"blip"`: the partial blip over the tailoring variables, with its pointwise
#'   interval and the decision boundary. Along a continuous variable there is a
#'   line for each combination of the discrete ones (the first eight), and other
#'   continuous ones are held at their medians. Arms stand side by side. A dose has
#'   a curve for each profile, with its best dose. A [rule_tree()] is a flow chart.
#' * `"overlap"`: the propensities of those who had each treatment, and of the
#'   others. For a dose, the doses received and recommended against the expected one.
#' * `"balance"`: the standardised mean differences of [pats_balance()].
#' * `"residuals"`: residuals against fitted values, for at most 5,000 patients. For a
#'   binary outcome, everyone's are averaged in bins of the fitted value, arm by arm.
#' * `"bootstrap"`: each coefficient's replicates, with its estimate and interval.
#' * `"alpha"`: the adaptive bootstrap's inner coverage at each alpha.
#' * `"weights"`: the censoring or drop-out weights, and the chance of staying observed
#'   through the stage. In the last stage before a horizon, that is to the horizon.
#' * `"threshold"`: the share treated, and the rule's value on fixed folds, as the stage's
#'   `threshold` moves.
#'
#' [pats_value()] is drawn as each strategy's value, [pats_select()] as value
#' against the number of variables, and [pats_study()] as each method's bias.
#' With `times`, each strategy's survival curve has a panel, beside the first strategy's.
#' Sixteen or more evenly spaced times make a curve with a band, and fewer are points.
#' With a `budget`, it is the Qini curve: each rule's gain over treating no one against the share treated, with the
#' straight line of random allocation. A rule's curve ends at the share that it would treat with no budget.
#'
#' @param x,object A fit, or the result of one of those three functions.
#' @param type A string: which picture of a fit.
#' @param stage A whole number: the stage.
#' @param along `NULL` or a string: the continuous tailoring variable for the
#'   horizontal axis of `"blip"`; the first by default.
#' @param level A number between 0 and 1: the confidence level.
#' @param panels A logical, for a value with `times`. `FALSE` draws every strategy's curve in one panel, with
#'   intervals only if there are at most three. To choose the strategies, plot some rows of the value.
#' @param ... Must be empty.
#' @return `plot()` returns `x` invisibly, and `autoplot()` a ggplot.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(500))
#' plot(fit)
#' plot(fit, type = "balance")
#' plot(pats_value(fit))
#' @export
plot.pats <- function(x,
                      type = c("blip", "overlap", "balance", "residuals", "bootstrap", "alpha", "weights", "threshold"),
                      stage = 1, along = NULL, level = 0.95, ...) {
  check_no_dots(...)
  figure <- fit_figure(x, type, stage, along, level)
  if (figure$mark == "tree") draw_tree_base(figure) else draw_base(figure)
  invisible(x)
}

#' @rdname plot.pats
#' @exportS3Method ggplot2::autoplot
autoplot.pats <- function(object, # nolint: object_name_linter.
                          type = c(
                            "blip", "overlap", "balance", "residuals", "bootstrap", "alpha", "weights", "threshold"
                          ),
                          stage = 1, along = NULL, level = 0.95, ...) {
  check_no_dots(...)
  figure <- fit_figure(object, type, stage, along, level)
  if (figure$mark == "tree") draw_tree_ggplot(figure) else draw_ggplot(figure)
}

#' @rdname plot.pats
#' @export
plot.pats_value <- function(x, ..., panels = TRUE) {
  check_no_dots(...)
  draw_base(value_figure(x, panels))
  invisible(x)
}

#' @rdname plot.pats
#' @export
plot.pats_selection <- function(x, ...) {
  check_no_dots(...)
  draw_base(table_figure(x))
  invisible(x)
}

#' @rdname plot.pats
#' @export
plot.pats_study <- plot.pats_selection

# nolint start: object_name_linter.

#' @rdname plot.pats
#' @exportS3Method ggplot2::autoplot
autoplot.pats_value <- function(object, ..., panels = TRUE) {
  check_no_dots(...)
  draw_ggplot(value_figure(object, panels))
}

#' @rdname plot.pats
#' @exportS3Method ggplot2::autoplot
autoplot.pats_selection <- function(object, ...) {
  check_no_dots(...)
  draw_ggplot(table_figure(object))
}

#' @rdname plot.pats
#' @exportS3Method ggplot2::autoplot
autoplot.pats_study <- autoplot.pats_selection

# nolint end

fit_figure <- function(fit, type, stage, along, level) {
  fit <- check_fit(fit)
  j <- check_stage(fit, stage)
  level <- check_level(level)
  types <- eval(formals(plot.pats)$type)
  figure <- switch(check_choice(type, "type", types[1:6], types[-(1:6)]),
    blip = rule_figure(fit, j, along, level),
    overlap = overlap_figure(fit, j),
    balance = balance_figure(fit, j),
    residuals = residual_figure(fit, j, level),
    bootstrap = bootstrap_figure(fit, j, level),
    weights = weights_figure(fit, j),
    threshold = threshold_figure(fit, j, level),
    alpha = return(alpha_figure(fit))
  )
  if (length(fit$stages) > 1) {
    figure$title <- paste0(figure$title, ", stage ", j)
  }
  figure
}
