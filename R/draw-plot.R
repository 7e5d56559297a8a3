#' Plot treatment effects, diagnostics and the values of strategies
#'
#' These methods draw a fit's treatment effects and diagnostics, and the results of [pats_value()], [pats_select()] and
#' [pats_study()]. `plot()` uses base graphics, and `ggplot2::autoplot()` returns the same figure as a ggplot. The
#' colours are from Okabe and Ito's palette, which colour-blind readers can distinguish.
#'
#' @section Plots of a fit:
#' `type` chooses one of eight plots.
#' * `"blip"` shows the *partial blip*, which is the causal effect of treatment given the tailoring variables, with
#'   pointwise confidence intervals and the boundary at which the recommendation changes. If a tailoring variable is
#'   continuous, it is on the horizontal axis, and there is a curve for each combination of the discrete variables, up
#'   to eight. Other continuous variables are held at their medians. Several arms are drawn side by side. For a dose,
#'   each profile of the tailoring variables has a dose-response curve, with its best dose marked. A [rule_tree()] is
#'   drawn as a flow chart.
#' * `"overlap"` checks positivity. It shows the distribution of the propensity score for a treatment among the patients
#'   who received that treatment, and among the others. For a dose, it shows the doses received and recommended against
#'   the expected dose.
#' * `"balance"` shows the standardised mean differences of [pats_balance()], before and after weighting.
#' * `"residuals"` shows the outcome model's residuals against its fitted values, for at most 5,000 patients. For a
#'   binary outcome, the residuals of all the patients are averaged within bins of the fitted value, separately in each
#'   arm.
#' * `"bootstrap"` shows a histogram of each coefficient's bootstrap replicates, with its estimate and confidence
#'   interval.
#' * `"alpha"` shows how [pats_adaptive_bootstrap()] chose its tuning parameter, alpha: the coverage of the inner
#'   bootstrap's intervals at each alpha that it tried.
#' * `"weights"` shows the inverse probability of censoring weights (IPCW), for censoring or drop-out, and the
#'   probabilities of remaining uncensored through the stage. In the last stage before a horizon, these are the
#'   probabilities of remaining uncensored until the horizon.
#' * `"threshold"` shows how the percentage of patients treated and the rule's value change with the stage's
#'   `threshold`, which is the smallest benefit that justifies treatment. The value is the mean outcome under the rule,
#'   and is cross-fitted on the same folds at every threshold.
#'
#' @section Plots of other results:
#' The plot of a result of [pats_value()] shows each strategy's value, with its confidence interval.
#' * With `times`, the plot shows survival curves. Each strategy has a panel, in which its curve is drawn beside that of
#'   the first strategy. Sixteen or more evenly spaced times are drawn as a curve with a confidence band, and fewer
#'   times are drawn as points.
#' * With a `budget`, the plot is the Qini curve: each rule's improvement over treating no one, against the percentage
#'   of patients treated. A straight line shows random allocation. A rule's curve ends at the percentage that the rule
#'   would treat without a budget.
#'
#' The plot of a result of [pats_select()] shows the value against the number of tailoring variables. That of
#' [pats_study()] shows each estimator's bias.
#'
#' @param x,object A fit, or the result of [pats_value()], [pats_select()] or [pats_study()].
#' @param type A string: the plot to draw; see "Plots of a fit".
#' @param stage A whole number: the stage.
#' @param along `NULL` or a string: the continuous tailoring variable for the horizontal axis of the `"blip"` plot. The
#'   default is the first one.
#' @param level A number between 0 and 1: the confidence level.
#' @param panels A logical, for the result of [pats_value()] with `times`. `FALSE` draws all the strategies' curves in
#'   one panel, and shows their intervals only if there are at most three strategies. To choose the strategies, plot a
#'   subset of the result's rows.
#' @param ... Must be empty.
#' @return `plot()` returns `x` invisibly, and `autoplot()` returns a ggplot.
#' @references
#' Austin, P. C. (2009). Balance diagnostics for comparing the distribution of baseline covariates between treatment
#' groups in propensity-score matched samples. *Statistics in Medicine*, 28(25), 3083--3107. \doi{10.1002/sim.3697}
#'
#' Yadlowsky, S., Fleming, S., Shah, N., Brunskill, E. and Wager, S. (2025). Evaluating treatment prioritization rules
#' via rank-weighted average treatment effects. *Journal of the American Statistical Association*, 120(549), 38--51.
#' \doi{10.1080/01621459.2024.2393466}
#' @family diagnostics
#' @concept Qini curve
#' @concept positivity
#' @concept propensity score overlap
#' @concept Love plot
#' @concept survival curve
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(
#'   Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2, blip = ~ X1 + X2,
#'   tailor = ~X1, data = patients
#' )
#'
#' # The treatment effect at each value of the tailoring variable.
#' plot(fit)
#'
#' # Check the treatment model: overlap of the propensity scores, and covariate balance.
#' plot(fit, type = "overlap")
#' plot(fit, type = "balance")
#'
#' # The mean outcome under the estimated rule, and under other strategies.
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
