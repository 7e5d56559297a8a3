#' Differences and covariances between the values of strategies
#'
#' These methods compare the strategies in a result of [pats_value()], such as the embedded regimes of a sequential
#' multiple assignment randomised trial (SMART). `tidy()` gives the values, or the differences between them with
#' p-values and confidence intervals. `vcov()` gives the covariance matrix of the values, from which you can find the
#' standard error of any other contrast.
#'
#' @details
#' The values are correlated, because they are all estimated from the same patients. The covariance matrix agrees with
#' the standard errors of the values and of the paired differences in the result of [pats_value()]. Like them, it
#' includes the allowance for an estimated rule that differs between the cross-fitting folds.
#'
#' There is one exception. If an estimated rule is the same as another strategy in every fold, [pats_value()] gives
#' their difference a standard error of zero, whereas the covariance matrix keeps that allowance for the estimated rule.
#'
#' A difference that depends on few patients has few degrees of freedom, and `tidy()` uses them for its p-value and
#' interval; see "Values that depend on few patients" in [pats_value()]. P-values and intervals are not adjusted for
#' multiple comparisons. For a joint test that several values are equal, use [anova.pats_value()].
#'
#' @param object,x A result of [pats_value()], or some of its rows.
#' @param time `NULL` or a number: the time to give the covariance for. It is needed if the values were estimated at
#'   several `times`.
#' @param budget `NULL` or a number: the budget to give the covariance for. It is needed if the values were estimated at
#'   several budgets.
#' @param conf.int A logical: whether to add confidence limits.
#' @param conf.level `NULL`, or a number between 0 and 1: the confidence level. The default is the `level` that was
#'   given to [pats_value()]. With `type = "values"`, no other level is allowed.
#' @param type A string. `"values"` gives the value of each strategy. `"differences"` gives the value of the reference
#'   strategy minus that of each other strategy. `"pairs"` gives the value of each strategy minus that of each strategy
#'   in a later row.
#' @param ... Ignored, with a warning.
#' @return `vcov()` returns a covariance matrix, whose rows and columns are named by strategy.
#'
#' `tidy()` returns a data frame with these columns:
#' * `budget` and `time`, if the values have them.
#' * `term`: the strategy.
#' * `versus`: for a difference, the strategy whose value is subtracted from that of `term`.
#' * `estimate` and `std.error`: the value or the difference, and its standard error.
#' * `statistic` and `p.value`: for a difference, the two-sided Wald test that it is zero.
#' * `conf.low` and `conf.high`: the confidence limits, if `conf.int = TRUE`.
#' @family rule evaluation
#' @concept SMART
#' @concept sequential multiple assignment randomised trial
#' @concept pairwise comparisons
#' @concept contrast
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, tailor = ~X1, data = pats_simulate(500)
#' )
#' value <- pats_value(fit)
#'
#' # The difference between every two strategies
#' tidy(value, conf.int = TRUE, type = "pairs")
#'
#' # Another contrast: the fitted rule against the average of treating everyone and no one
#' value$strategy
#' contrast <- c(1, 0, -0.5, -0.5, 0)
#' c(
#'   estimate = sum(contrast * value$estimate),
#'   std.error = sqrt(drop(contrast %*% vcov(value) %*% contrast))
#' )
#' @order 1
#' @export
vcov.pats_value <- function(object, time = NULL, ...) {
  warn_unused(..., method = "vcov", harmless = "complete")
  spread <- value_spread(object)
  rows <- rows_at_time(object, time)
  covariance <- spread$covariance[[if (is.null(spread$times)) 1 else match(rows$time[1], spread$times)]]
  index <- match(rows$strategy, rownames(covariance))
  if (
    anyNA(index) || anyDuplicated(index) || !isTRUE(all.equal(unname(sqrt(diag(covariance)))[index], rows$std.error))
  ) {
    stop_altered_value()
  }
  covariance[index, index, drop = FALSE]
}

#' @rdname vcov.pats_value
#' @export
tidy.pats_value <- function(x, conf.int = FALSE, conf.level = NULL, ..., # nolint: object_name_linter.
                            type = c("values", "differences", "pairs")) {
  warn_unused(..., method = "tidy")
  type <- check_choice(type, "type", c("values", "differences", "pairs"))
  limits <- c("conf.low", "conf.high")
  if (is.null(attr(x, "level"))) {
    stop_altered_value()
  }
  level <- check_level(conf.level %||% attr(x, "level"), "conf.level")
  if (type == "values") {
    if (isTRUE(conf.int) && level != attr(x, "level")) {
      problem <- locate(at(NULL, "conf.level"), "these values have ", show_percent(attr(x, "level")), " intervals.")
      stop_pats("argument", problem, "Give that `level` to `pats_value()`.")
    }
    table <- data.frame(term = x$strategy, as.list(x)[c("estimate", "std.error", limits)])
  } else {
    table <- do.call(rbind, lapply(unique(x[["time"]]) %||% list(NULL), function(time) value_pairs(x, time, type)))
    df <- pair_df(value_spread(x), table$term, table$versus)
    table$statistic <- ifelse(table$std.error > 0, table$estimate / table$std.error, NA_real_)
    table$p.value <- 2 * stats::pt(-abs(table$statistic), df)
    table[limits] <- t_limits(table$estimate, table$std.error, level, df)
  }
  if (type == "values" && !is.null(x[["time"]])) {
    table <- cbind(time = x$time, table)
  }
  table[setdiff(names(table), if (!check_flag(conf.int, "conf.int")) limits)]
}

value_pairs <- function(x, time, type) {
  rows <- rows_at_time(x, time)
  v <- unname(vcov(rows))
  pairs <- if (type == "pairs") {
    which(lower.tri(v), arr.ind = TRUE)[, 2:1, drop = FALSE]
  } else {
    first <- match(pick_strategies(value_spread(x)$reference, rows$strategy, "reference"), rows$strategy)
    cbind(first, seq_len(nrow(v)))[-first, , drop = FALSE]
  }
  total <- diag(v)[pairs[, 1]] + diag(v)[pairs[, 2]]
  variance <- total - 2 * v[pairs]
  table <- data.frame(
    term = rows$strategy[pairs[, 1]], versus = rows$strategy[pairs[, 2]],
    estimate = rows$estimate[pairs[, 1]] - rows$estimate[pairs[, 2]],
    std.error = sqrt(variance * (variance > 1e-14 * total))
  )
  if (is.null(time)) table else cbind(time = rep(time, nrow(table)), table)
}

# The degrees of freedom of the differences between some strategies and `others`.
pair_df <- function(spread, strategies, others) {
  names <- rownames(spread$covariance[[1]])
  pmin(spread$support$pairs[cbind(match(strategies, names), match(others, names))] %||% Inf, spread$df)
}

# What a result of pats_value() keeps for comparing strategies. It includes a `covariance` matrix for each of any
# `times`, the `df`, the names of the `reference` and of the `fixed` strategies, and any value_support().
value_spread <- function(x) {
  spread <- attr(x, "spread")
  needed <- c("strategy", "estimate", "std.error", if (!is.null(spread$times)) "time")
  if (is.null(spread) || nrow(x) == 0 || !all(needed %in% names(x))) {
    stop_altered_value()
  }
  spread
}

stop_altered_value <- function() {
  stop_pats(
    "value", "This value has no covariance for its rows: it was altered, or saved by an earlier version of pats.",
    "Run `pats_value()` again. Taking some of its rows is safe."
  )
}

rows_at_time <- function(x, time) {
  times <- unique(x[["time"]])
  if (is.null(time) && length(times) <= 1) {
    return(x)
  }
  found <- if (is_number(time)) which(abs(times - time) <= 1e-12 * abs(time))
  if (length(found) == 0) {
    wanted <- if (is.null(times)) "NULL, since the value has no `times`" else paste("one of", show_values(times, "or"))
    stop_argument("time", wanted, time)
  }
  x[x$time == times[found[1]], ]
}

# The names of strategies that are given by name or by number.
pick_strategies <- function(chosen, names, argument) {
  chosen <- if (is.factor(chosen)) as.character(chosen) else chosen
  if (!is.character(chosen) && !is.numeric(chosen)) {
    stop_argument(argument, "given by name or row number", chosen)
  }
  found <- match(chosen, if (is.numeric(chosen)) seq_along(names) else names)
  if (anyNA(found)) {
    stop_pats(
      "argument", locate(at(NULL, argument), "there is no strategy ", show_values(chosen[is.na(found)], "or"), "."),
      paste0("Give a row number up to ", length(names), ", or a name among ", show_values(names, most = 30), ".")
    )
  }
  names[found]
}
