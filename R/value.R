#' The value of a rule
#'
#' The mean outcome if every patient followed the fit's rule, the fully adaptive
#' rule, treatment at every stage, treatment at none, or the care observed.
#'
#' A patient's outcome under a strategy is their observed outcome plus, at each
#' stage, their own full blip times the change in treatment. Rules are
#' cross-fitted: each patient is scored by a rule and blips learnt on the other
#' folds, with a correction from the patient's own residuals, so noise that a
#' rule has followed earns it nothing. The value of a rule is thus that of the
#' rules learnt from the training folds, which is a little below the value of the
#' best rule. It is doubly robust as the blips are, and needs `blip` to be right.
#'
#' Standard errors come from the spread of the scores, and honour `weights` and
#' `cluster`. They can be somewhat too small when many blips are near zero. With
#' few patients for each coefficient, the gain from tailoring is slightly
#' understated. With a censored outcome the value is a mean log time, and its
#' level depends on the censoring assumptions more than a difference does.
#'
#' @param fit A fit from [pats()] or one of its siblings.
#' @param folds A whole number, at least 2: the folds of the cross-fitting.
#' @param level A number between 0 and 1: the confidence level.
#' @param ... Must be empty.
#' @param seed `NULL`, to let [set.seed()] govern the folds, or a whole number.
#' @return A data frame with a row for each `strategy`: its value (`estimate`,
#'   `std.error`, `conf.low`, `conf.high`), and the first row's value less its
#'   own, paired by patient (`difference`, `difference.std.error`,
#'   `difference.low`, `difference.high`). A fully adaptive fit has no row for a
#'   partial rule.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(1000))
#' pats_value(fit)
#' @export
pats_value <- function(fit, folds = 10, level = 0.95, ..., seed = NULL) {
  check_no_dots(...)
  check_fit(fit)
  level <- check_level(level)
  strategies <- c(
    estimated = if (fit$options$reduction != "ats") "partial rule", fully_adaptive = "fully adaptive rule",
    everyone = "treat everyone", no_one = "treat no one", observed = "observed care"
  )
  scores <- cross_fit(fit$input, draw_folds(fit, folds, seed), names(strategies))
  value <- mean_scores(fit, scores, level)
  difference <- mean_scores(fit, scores[, 1] - scores, level)
  names(difference) <- c("difference", "difference.std.error", "difference.low", "difference.high")
  structure(
    cbind(strategy = unname(strategies), value, difference), class = c("pats_value", "data.frame"),
    outcome = fit$outcome_label
  )
}

draw_folds <- function(fit, folds, seed) {
  units <- unit_count(fit)
  folds <- check_whole(folds, "folds", 2, units)
  fold <- private_stream(read_seed(seed))(sample(rep_len(seq_len(folds), units)))
  as.double(if (is.null(fit$input$cluster)) fold else fold[fit$input$cluster + 1])
}

cross_fit <- function(input, fold, policies) {
  force(fold)
  tryCatch(core_value_scores(input, fold, policies), pats_error_inestimable = function(e) {
    stop_pats(
      "inestimable", paste("With one fold held out, the fit fails.", e$problem),
      c("More `folds` leave more patients to learn from.", utils::tail(e$remedy, 1))
    )
  })
}

# The weighted mean of each column, with a standard error by resampling unit.
mean_scores <- function(fit, scores, level) {
  weights <- case_weights(fit) / sum(case_weights(fit))
  estimate <- unname(colSums(weights * scores))
  influence <- weights * sweep(scores, 2, estimate)
  if (!is.null(fit$input$cluster)) {
    influence <- rowsum(influence, fit$input$cluster)
  }
  error <- unname(sqrt(colSums(influence^2) * nrow(influence) / (nrow(influence) - 1)))
  limits <- interval_limits(estimate, error, NULL, level, "wald")
  data.frame(estimate = estimate, std.error = error, conf.low = limits[, 1], conf.high = limits[, 2])
}
