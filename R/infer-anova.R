#' Wald tests of treatment effects, effect modification and equal values
#'
#' Given a fit, `anova()` tests at each stage whether treatment has any causal effect, and whether that effect depends
#' on each tailoring variable. Given a result of [pats_value()], it tests whether several strategies have the same
#' value, or mean outcome. This is the overall comparison of the embedded regimes of a sequential multiple assignment
#' randomised trial (SMART). `anova()` does not compare two fits.
#'
#' @section Tests for a fit:
#' The test of a tailoring variable covers every term that involves the variable, for every arm or for both the linear
#' and the quadratic part of a dose's effect. The other tailoring variables stay in the model. The test does not depend
#' on how a factor is coded: with either `~ 0 + site` or `~site`, it tests that the effect is the same at all sites. For
#' a [rule_tree()], the test is that the effect is the same in all the leaves. A coefficient that the design fixes at
#' zero is left out of the tests.
#'
#' The tests use the fit's variance and degrees of freedom, or the bootstrap variance if the fit has been bootstrapped.
#' When the fit's intervals are basic bootstrap intervals, as they are after a bootstrap with `m` below `n`, the
#' bootstrap estimate of bias is subtracted from the estimates. A test with one degree of freedom then has the p-value
#' that agrees with the basic interval.
#'
#' The effect at an earlier stage is the effect when the later stages follow the fitted rule, and the tests take that
#' later rule as known. The tests reject too often if an arm has only a few patients.
#'
#' @section Tests for values:
#' The degrees of freedom are the rank of the covariance matrix of the differences between the values. The rank can be
#' less than the number of differences, because the regimes of a SMART share patients, so that some differences follow
#' from others. With `n` patients, a combination of differences whose variance is under `1 / n` times that of the most
#' precise value is taken to be noise from the cross-fitting folds, and is left out.
#'
#' With `times` or `budget`, there is a test at each time or budget, with no adjustment for multiple testing. The test
#' gives a warning if it includes a strategy that [pats_value()] warned has too few patients.
#'
#' @section Reference distributions:
#' The statistic is referred to a chi-squared distribution if the confidence intervals use normal quantiles. If they use
#' t quantiles, the statistic divided by `df` is referred to an F distribution or, with clusters, the statistic is
#' referred to Hotelling's distribution.
#'
#' Hotelling's distribution is also used if any of the values tested, or any difference between them, depends on few
#' patients (see [pats_value()]). Its degrees of freedom then reflect the number of those patients. The p-value is `NA`
#' if they are too few for the number of comparisons.
#'
#' @param object A fit from [pats()], one of the [named estimators][pats-estimators] or [pats_crossfit()]; or a result
#'   of [pats_value()].
#' @param ... Must be empty.
#' @param stage `NULL` to test every stage, or a whole number: the stage to test.
#' @param type `NULL` or a string: the kind of confidence interval that the tests should agree with, as in
#'   [confint.pats()].
#' @param strategies `NULL`, or a vector of the names or row numbers of at least two strategies. The default is the
#'   embedded regimes if the result has them, and otherwise the strategies that treat all patients alike. With a
#'   `budget`, the default is all the strategies.
#' @return A data frame of class `pats_anova`, with a row for each test and these columns:
#' * `stage` for a fit; or `budget` and `time`, for values that have them.
#' * `term`: what is tested, such as `"any effect"`, a tailoring variable or `"equal values"`.
#' * `statistic` and `df`: the Wald chi-squared statistic and its degrees of freedom.
#' * `den.df`: the degrees of freedom of the variance estimate.
#' * `p.value`: the p-value.
#' * `note`: the reason, if a test is `NA`.
#' @seealso [pats_value()] has a worked example of a SMART.
#' @family confidence intervals
#' @concept Wald test
#' @concept effect modification
#' @concept interaction test
#' @concept SMART
#' @concept sequential multiple assignment randomised trial
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, tailor = ~X1, data = pats_simulate(500)
#' )
#'
#' # Does treatment have any effect, and does the effect depend on X1?
#' anova(fit)
#'
#' # Do treating everyone and treating no one give the same mean outcome?
#' value <- pats_value(fit)
#' anova(value)
#'
#' # Does the fitted rule differ in value from the care observed?
#' anova(value, c("partial rule", "observed care"))
#' @importFrom stats anova
#' @export
anova.pats <- function(object, ..., stage = NULL, type = NULL) {
  if (any(vapply(list(...), inherits, logical(1), "pats"))) {
    stop_pats(
      "argument", "`anova()` tests one fit, and cannot compare two.",
      "Run it on the larger fit, or compare sets of tailoring variables by `pats_select()`."
    )
  }
  check_no_dots(...)
  fit <- check_fit(object)
  type <- interval_type(fit, type)
  tests <- lapply(check_stages(fit, stage), function(j) cbind(stage = j, stage_tests(fit, j, type)))
  new_anova(tests, c(
    "Wald tests that treatment has no effect, and that its effect does not depend on a variable",
    if (has_variance(fit)) paste("Variance:", variance_source(fit, type)),
    if (type == "basic") "As in the basic intervals, the bootstrap estimate of bias is subtracted from the estimates"
  ))
}

#' @rdname anova.pats
#' @export
anova.pats_value <- function(object, strategies = NULL, ...) {
  check_no_dots(...)
  spread <- value_spread(object)
  chosen <- if (is.null(strategies)) {
    intersect(spread$fixed, object$strategy)
  } else {
    unique(pick_strategies(strategies, unique(object$strategy), "strategies"))
  }
  if (length(chosen) < 2) {
    stop_pats("argument", "A test of equal values needs at least two strategies.", "Name them in `strategies`.")
  }
  centring <- diag(length(chosen)) - 1 / length(chosen)
  index <- match(chosen, rownames(spread$covariance[[1]]))
  report_weak_test(chosen[spread$support$weak[index]])
  thin <- any(is.finite(spread$support$pairs[index, index]))
  if (thin) {
    df <- joint_value_df(spread$support$weights[, index], spread$support$cluster)
    spread[c("df", "clustered")] <- list(min(spread$df, df), TRUE)
  }
  tests <- lapply(unique(object[["time"]]) %||% list(NULL), function(time) {
    rows <- rows_at_time(object, time)
    rows <- rows[match(pick_strategies(chosen, rows$strategy, "strategies"), rows$strategy), ]
    covariance <- centring %*% vcov(rows) %*% centring
    noise <- min(rows$std.error^2, sum(diag(covariance))) / spread$patients
    rounding <- max(1e-12 * rows$std.error^2, (1e-12 * rows$estimate)^2)
    test <- wald_test(centring %*% rows$estimate, covariance, spread, max(noise, rounding))
    if (thin && is.na(test$p.value) && test$df > 0) {
      test$note <- "these values rest on too few patients for so many comparisons. Name fewer `strategies`."
    }
    do.call(cbind, c(if (!is.null(time)) list(time = time), list(term = "equal values", test)))
  })
  new_anova(tests, c("Wald test that these strategies have the same value:", paste0("  ", chosen)))
}

report_weak_test <- function(weak) {
  if (length(weak) > 0) {
    warn_pats(
      "thin_path",
      paste0(
        "Few patients support ", show_values(weak), ", so this test can reject too often, above all if the outcome ",
        "is binary or skewed."
      ),
      "Name the strategies that more patients followed in `strategies`."
    )
  }
}

new_anova <- function(tests, heading) {
  structure(do.call(rbind, tests), class = c("pats_anova", "data.frame"), heading = heading)
}

#' @export
print.pats_anova <- function(x, digits = 3, ...) {
  if (is.null(attr(x, "heading")) || !all(c("p.value", "den.df", "note") %in% names(x))) {
    return(NextMethod())
  }
  writeLines(c(attr(x, "heading"), ""))
  table <- as.data.frame(x)[setdiff(names(x), c("note", if (!any(is.finite(x$den.df))) "den.df"))]
  table$p.value <- vapply(x$p.value, format.pval, character(1), digits = digits, eps = 1e-4)
  print(table, digits = digits, row.names = FALSE)
  if (any(is.finite(x$den.df))) {
    writeLines("\nThe statistic is on the chi-squared scale: it is about `df` times an F statistic.")
  }
  notes <- paste0(if (any(x[["stage"]] > 1)) paste0("Stage ", x$stage, ". "), "NA: ", x$note)[!is.na(x$note)]
  writeLines(strwrap(c(if (length(notes) > 0) "", unique(notes)), exdent = 2))
  invisible(x)
}

stage_tests <- function(fit, j, type) {
  contrasts <- stage_contrasts(fit, j)
  if (!has_intervals(fit, j)) {
    reason <- if (has_variance(fit)) {
      "the same patients chose the rule's terms, so no test of them is valid. Reserve some with `holdout`."
    } else {
      "the fit has no variance. Run `pats_bootstrap()` on it first."
    }
    return(cbind(term = names(contrasts), test_row(NA_real_, NA_integer_, NA_real_, NA_real_, reason)))
  }
  positions <- stage_positions(fit, j)
  free <- setdiff(positions, seq_along(fit$coefficients)[fit$fixed])
  covariance <- wald_variance(fit, type)$covariance[free, free, drop = FALSE]
  spread <- list(
    df = interval_df(fit, type), clustered = !is.null(cluster_index(fit)),
    units = min(unit_count(fit), if (variance_source(fit, type) == "bootstrap") nrow(good_replicates(fit)))
  )
  estimate <- fit$coefficients[free]
  draws <- if (type == "basic") good_replicates(fit)[, free, drop = FALSE]
  centre <- if (is.null(draws)) estimate else 2 * estimate - colMeans(draws)
  tests <- lapply(contrasts, function(contrast) {
    contrast <- contrast[, positions %in% free, drop = FALSE]
    error <- sqrt(pmax(rowSums((contrast %*% covariance) * contrast), 0))
    contrast <- contrast[error > 0, , drop = FALSE] / error[error > 0]
    test <- wald_test(contrast %*% centre, contrast %*% covariance %*% t(contrast), spread, 1e-9)
    if (!is.null(draws) && test$df == 1) {
      test$p.value <- basic_p_values(sum(contrast[1, ] * estimate), draws %*% contrast[1, ])
    }
    test
  })
  cbind(term = names(contrasts), do.call(rbind, unname(tests)))
}

# For each hypothesis, the combinations of a stage's coefficients that it sets to zero.
stage_contrasts <- function(fit, j) {
  stage <- fit$stages[[j]]
  if (has_leaves(stage)) {
    parts <- length(part_labels(fit, j))
    leaves <- diag(length(stage$coefficients) / parts)
    steps <- leaves[-1, , drop = FALSE] - leaves[-nrow(leaves), , drop = FALSE]
    return(list("any effect" = diag(parts) %x% leaves, "equal effects in the leaves" = diag(parts) %x% steps))
  }
  designs <- blip_designs(fit, j)
  part <- part_of(designs)
  designs <- lapply(designs, function(design) at_stage(as_matrix(design), stage))
  nulls <- lapply(rlang::set_names(rule_variables(fit, j)), design_without, fit, j)
  lapply(c(list("any effect" = NULL), nulls), function(null) {
    do.call(rbind, lapply(seq_along(designs), function(k) {
      part_contrast <- beyond_span(designs[[k]], null)
      contrast <- matrix(0, nrow(part_contrast), length(part))
      contrast[, part == k] <- part_contrast
      contrast
    }))
  })
}

# The rule's design under the null hypothesis that the effect does not depend on `variable`, which is removed from each
# term that has it.
design_without <- function(variable, fit, j) {
  terms <- fit$stages[[j]]$rule$recipe$terms
  variables <- term_variables(terms)
  others <- !vapply(variables, function(x) variable %in% symbols_in(x), logical(1))
  remaining <- lapply(asplit(attr(terms, "factors") > 0 & others, 2), function(used) {
    Reduce(function(a, b) call(":", a, b), variables[used])
  })
  side <- Reduce(function(a, b) call("+", a, b), Filter(Negate(is.null), remaining), 1)
  as_matrix(
    stage_design(fit, j, stats::terms(stats::as.formula(call("~", side), environment(terms))), "tailor")$columns
  )
}

# The linear combinations of the coefficients that are zero exactly when `design` times the coefficients lies in the
# column space of the `null` design.
beyond_span <- function(design, null) {
  both <- qr(cbind(null, design))
  rows <- which(both$pivot[seq_len(both$rank)] > ncol(both$qr) - ncol(design))
  contrast <- qr.qty(both, design)[rows, , drop = FALSE]
  contrast * (abs(contrast) > 1e-11 * rep(sqrt(colSums(design^2)), each = length(rows)))
}
