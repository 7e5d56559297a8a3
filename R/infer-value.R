#' The value of a rule
#'
#' The mean outcome if every patient followed the fit's rule, the fully adaptive
#' rule, treatment at every stage, treatment at none, or the care observed. With arms
#' or doses, those two give way to each sequence of arms, or of the observed doses'
#' quartiles; if that is over 24, to the first of each stage, the second, and so on.
#'
#' A patient's outcome under a strategy is their observed outcome plus, at each
#' stage, their own full blip times the change in treatment. Rules are
#' cross-fitted: each patient is scored by a rule and blips learnt on the other
#' folds, with a correction from the patient's own residuals, so noise that a
#' rule has followed earns it nothing. The value of a rule is thus that of the
#' rules learnt from the training folds, which is a little below the value of the
#' best rule. It is doubly robust as the blips are, and needs `blip` to be right. An
#' augmented fit's scores are augmented too, so in a trial they need no model to be right.
#'
#' Standard errors come from the spread of the scores, and honour `weights` and
#' `cluster`. That spread misses the noise in a rule on which the folds disagree,
#' as when treatment does nothing. So two terms join its standard error, in
#' quadrature: the gap between its cross-fitted and plug-in values, and the value
#' that it would lose if its blips moved by their own sampling error. Intervals
#' use t quantiles if the fit's do. With effectively under 100 clusters, each one's influence is
#' corrected for its share of the weight, and the degrees of freedom are Satterthwaite's.
#' The value of a binary outcome has Wilson's interval, as in [pats_effects()].
#'
#' With few patients for each coefficient, the gain from tailoring is slightly
#' understated. With censoring or drop-out, a value depends on the assumptions
#' about them more than a difference does.
#'
#' @section Survival curves:
#' With `times`, the outcome is being free of the event at each time, or of the `cause` if
#' events compete. The rules stay those learnt from the fit's own outcome, and the fit's
#' model of censoring serves every time. So the area under a curve is the strategy's
#' restricted mean. Intervals are pointwise, and a rule's errors are widened by the same
#' factor as that of its value. Each time has its own linear models, which need `blip` to
#' be right for that time, so a curve can rise a little or pass 1.
#'
#' With no covariates, the noise that the folds add to a fixed strategy is taken out. Its curve is
#' then Kaplan and Meier's under `"km"` by arm, and its area differs from its value by that noise.
#'
#' @param fit A fit from [pats()] or one of its siblings.
#' @param folds `NULL` or a whole number, at least 2: the folds of the
#'   cross-fitting. By default 10, or one for each cluster if there are fewer.
#' @param stratify `NULL` or a logical: share each treatment evenly among the
#'   folds? By default yes, except for a fit saved before that was possible.
#' @param widen A logical: allow for rules on which the folds disagree?
#' @param level A number between 0 and 1: the confidence level.
#' @param ... Must be empty.
#' @param seed `NULL`, to let [set.seed()] govern the folds, or a whole number.
#' @param rules `NULL`, or a named list of further rules, such as a guideline, that get a
#'   row each. A rule is a one-sided formula, or a function of the data, that gives
#'   treatments; of two, `TRUE` is the non-reference one. For several stages it is a list
#'   of them. A stage's rule may not use the outcome, a treatment from that stage on, or
#'   a variable that only later stages' formulas have.
#' @param data `NULL`, or the data frame that was fitted, if `rules` need a column that
#'   the fit does not keep.
#' @param newdata `NULL`, or a second cohort with outcomes, for external validation. The
#'   fit's models are fitted to it, and its rules are valued there as they stand.
#' @param adjust A logical: correct for few effective clusters and, in a value's interval, for a binary outcome?
#' @param times `NULL`, or numbers from 0 to the horizon of a survival fit: the times of the curves.
#' @return A data frame with a row for each `strategy`, at each `time` if there are `times`:
#'   its value (`estimate`,
#'   `std.error`, `conf.low`, `conf.high`), and the first row's value less its
#'   own, paired by patient (`difference`, `difference.std.error`,
#'   `difference.low`, `difference.high`). A fully adaptive fit has no row for a
#'   partial rule. Unless the treatments are 1 against 0, `treatment` names what
#'   everyone or no one gets.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(1000))
#' pats_value(fit, rules = list(guideline = ~ X2 == 1))
#' pats_value(fit, newdata = pats_simulate(1000))
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' deaths <- transform(subset(survival::colon, etype == 2), months = time / 30.44)
#' fit <- pats_ce_dwols(
#'   survival::Surv(months, status), rx ~ 1, ~ age + sex + node4, ~ sex + node4, ~sex, deaths,
#'   censoring = censoring_augmented(horizon = 72)
#' )
#' pats_value(fit, times = c(24, 60))
#' plot(pats_value(fit, times = seq(0, 72, 4)))
#' @export
pats_value <- function(fit, folds = NULL, level = 0.95, ..., seed = NULL, stratify = NULL, widen = TRUE,
                       rules = NULL, data = NULL, newdata = NULL, adjust = TRUE, times = NULL) {
  check_no_dots(...)
  fit <- check_valuable(fit, "`pats_value()`")
  level <- check_level(level)
  adjust <- check_flag(adjust, "adjust")
  learnt <- if (!is.null(newdata)) fit
  fit <- if (is.null(newdata)) check_untargeted(fit, "`pats_value()`") else fit_to_cohort(fit, newdata, parent.frame())
  curves <- if (!is.null(times)) read_curves(fit, times)
  strategies <- value_strategies(fit)
  if (!is.null(learnt)) {
    own <- seq_along(engine_of(fit)$rules(fit))
    strategies$policy[own] <- learnt_policies(learnt, fit)
  }
  given <- given_policies(rules, fit, newdata %||% data, strategies$name)
  strategies <- Map(c, strategies, list(names(given), unname(given), rep(NA, length(given))))
  fold <- engine_of(fit)$folds(fit, folds, seed, stratify)
  scored <- engine_of(fit)$value(fit, fold, strategies$policy, treatments = !is.null(curves))
  gap <- check_flag(widen, "widen") * instability(fit, scored)
  values <- if (is.null(curves)) {
    value <- mean_scores(fit, scored$scores, level, gap, adjust)
    value <- suit_outcome(fit, value, strategies$name == "observed care", level, adjust)
    cbind(value, value_differences(fit, scored$scores, level, gap, adjust))
  } else {
    curve_values(fit, curves, fold, strategies, scored, gap, level, adjust)
  }
  table <- cbind(strategy = strategies$name, values)
  table$treatment <- if (names_treatments(fit)) rep_len(strategies$treatment, nrow(table))
  outcome <- curves$label %||% fit$outcome_label
  structure(table, class = c("pats_value", "data.frame"), outcome = outcome, level = level, unit = curves$unit)
}

value_differences <- function(fit, scores, level, gap, adjust) {
  names <- c("difference", "difference.std.error", "difference.low", "difference.high")
  rlang::set_names(paired_differences(fit, scores, 1, level, gap, adjust), names)
}

# The values with limits that suit a binary outcome, and warnings about any other.
suit_outcome <- function(fit, value, observed, level, adjust) {
  report_impossible_values(fit, value$estimate)
  if (!has_binary_outcome(fit)) {
    report_skew(fit, length(fit$stages), strategy_size(fit, observed), "Values: ")
  } else if (adjust) {
    value <- with_risk_limits(fit, value, observed, level)
  }
  value
}

report_impossible_values <- function(fit, values) {
  report_impossible_means(
    fit, values, "Values: ",
    "The models are linear, and few patients may have followed a strategy. See `plot(fit, \"overlap\")`."
  )
}

with_risk_limits <- function(fit, value, observed, level) {
  size <- strategy_size(fit, observed)
  df <- min(fit$variance$df, score_df(fit))
  value[c("conf.low", "conf.high")] <- risk_limits(value$estimate, value$std.error, size, level, df)
  value
}

# Each strategy's `name`, its `policy` for the core, and any `treatment` that it gives everyone.
value_strategies <- function(fit) {
  stages <- seq_along(fit$stages)
  choices <- lapply(stages, function(j) kind_of(fit$stages[[j]])$constants(fit$stages[[j]], stage_received(fit, j)))
  binary <- all(kinds_are(fit$stages, "single"))
  constants <- if (binary) {
    lapply(c(1, 0), rep, length(stages))
  } else if (prod(lengths(choices)) <= 24) {
    lapply(asplit(as.matrix(rev(expand.grid(rev(choices)))), 1), as.vector)
  } else {
    lapply(seq_len(max(lengths(choices))), function(k) vapply(choices, function(x) x[min(k, length(x))], numeric(1)))
  }
  given <- vapply(constants, function(codes) {
    paste(mapply(show_treatment, list(fit), stages, codes), collapse = ", then ")
  }, character(1))
  rules <- engine_of(fit)$rules(fit)
  names <- if (binary) c("treat everyone", "treat no one") else paste(given, "for all")
  list(
    name = c(names(rules), names, "observed care"),
    policy = unname(c(as.list(rules), lapply(constants, as.list), "observed")),
    treatment = unname(c(rep(NA, length(rules)), given, NA))
  )
}

#' @export
print.pats_value <- function(x, digits = 3, ...) {
  # Differences are from the first row, of each time if there are times.
  first <- if (is.null(x[["time"]])) 1 else !duplicated(x$time)
  whole <- all(c("strategy", printed_values) %in% names(x)) && !is.null(attr(x, "level")) && nrow(x) > 0
  if (!whole || !isTRUE(all(x$difference[first] == 0))) {
    return(NextMethod())
  }
  if (!is.null(x[["time"]])) {
    return(print_curves(x, digits))
  }
  writeLines(paste0(
    "Mean ", attr(x, "outcome"), " under each strategy, cross-fitted, with ", show_percent(attr(x, "level")),
    " intervals\n"
  ))
  print(value_lines(x, digits, "Value"), quote = FALSE)
  invisible(x)
}

printed_values <- c("estimate", "conf.low", "conf.high", "difference", "difference.low", "difference.high")

value_lines <- function(x, digits, heading) {
  # Enough decimals to show the narrowest interval, and the same in each column.
  widest <- if (is.null(x[["time"]])) 1e3 else 0.01
  decimals <- min(max(digits - 2 - floor(log10(min(x$std.error[x$std.error > 0], widest))), 0), 10)
  number <- function(values) format(round(values, decimals), nsmall = decimals, scientific = FALSE)
  interval <- function(columns) do.call(sprintf, c("%s (%s to %s)", unname(lapply(as.list(x)[columns], number))))
  named <- !is.na(x[["treatment"]]) & !endsWith(x$strategy, "for all")
  strategy <- paste0(x$strategy, ifelse(named, paste0(" (", x[["treatment"]], ")"), ""))
  table <- cbind(interval(printed_values[1:3]), replace(interval(printed_values[4:6]), 1, ""))
  dimnames(table) <- list(strategy, c(heading, "First row less this"))
  table
}

# Units are dealt to the folds in turn, in an order that is random within each
# history of treatments; for clusters, within each rounded mean history.
draw_folds <- function(fit, folds, seed, stratify = NULL) {
  units <- unit_count(fit)
  folds <- check_whole(folds %||% min(10, units), "folds", 2, units)
  stratify <- check_flag(stratify %||% fit$defaults$stratify %||% TRUE, "stratify")
  stream <- private_stream(read_seed(seed))
  if (stratify) {
    histories <- lapply(fit$input$stages, function(stage) {
      arm <- kind_of(stage)$arm(stage$received)
      if (is.null(fit$input$cluster)) arm else round(2 * tapply(arm, fit$input$cluster, mean))
    })
    fold <- integer(units)
    fold[order(group_numbers(histories, units), stream(sample.int(units)))] <- rep_len(seq_len(folds), units)
  } else {
    fold <- stream(sample(rep_len(seq_len(folds), units)))
  }
  as.double(if (is.null(fit$input$cluster)) fold else fold[fit$input$cluster + 1])
}

is_folded <- function(policy) {
  is.list(policy) && identical(names(policy), "folds")
}

cross_fit <- function(input, fold, policies, treatments = FALSE) {
  force(fold)
  # A learnt rule treats alike the patients whom the core merges.
  given <- Filter(function(policy) is.list(policy) && !is_folded(policy), policies)
  input$distinct <- Filter(function(x) length(x) > 1, unlist(given, recursive = FALSE))
  tryCatch(core_value_scores(input, fold, policies, treatments), pats_error_inestimable = function(e) {
    stop_pats(
      "inestimable", paste("With one fold held out, the fit fails.", e$problem),
      c("More `folds` leave more patients to learn from.", utils::tail(e$remedy, 1))
    )
  })
}

# The noise in each rule, from how far its folds disagree. It is zero for a clear rule.
instability <- function(fit, scored) {
  gap <- scored$unstable_value - colSums(case_weights(fit) * scored$scores) / sum(case_weights(fit))
  unname(sqrt(replace(gap, is.na(gap), 0)^2 + scored$fragility^2))
}

# The value of column `first` less that of each column. Two rules that are the
# same in every fold share their noise, and any others are taken not to.
paired_differences <- function(fit, scores, first, level, gap, adjust = TRUE) {
  differences <- scores[, first] - scores
  mean_scores(fit, differences, level, sqrt(gap[first]^2 + gap^2) * (colSums(differences != 0) > 0), adjust)
}

# The weighted mean of each column, with a standard error by resampling unit,
# widened by `gap`.
mean_scores <- function(fit, scores, level, gap = 0, adjust = TRUE) {
  weights <- case_weights(fit) / sum(case_weights(fit))
  estimate <- unname(colSums(weights * scores))
  influence <- weights * sweep(scores, 2, estimate)
  df <- score_df(fit, adjust)
  if (!is.null(fit$input$cluster)) {
    influence <- rowsum(influence, fit$input$cluster)
  }
  if (is.finite(df)) {
    # How far the mean moves without each cluster, scaled so that equal clusters are left as they are.
    influence <- influence * (1 - 1 / nrow(influence)) / (1 - c(rowsum(weights, fit$input$cluster)))
  }
  error <- unname(sqrt(colSums(influence^2) * nrow(influence) / (nrow(influence) - 1) + gap^2))
  limits <- interval_limits(estimate, error, NULL, level, "wald", min(fit$variance$df, df))
  data.frame(estimate = estimate, std.error = error, conf.low = limits[, 1], conf.high = limits[, 2])
}
