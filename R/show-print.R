#' Print or summarise an estimated treatment strategy
#'
#' `print()` states each stage's treatment rule in words, says how certain the rule is, and lists the coefficients of
#' the *partial blip*. The partial blip is the causal effect of a treatment, compared with the reference treatment,
#' given the tailoring variables. `summary()` adds standard errors, confidence intervals, tests and a measure of
#' non-regularity.
#'
#' @section The certainty of a rule:
#' The line that starts with "Certainty" gives the percentage of patients for whom the choice of treatment is *clear*. A
#' patient's choice is clear if the Wald interval for the benefit of the recommended treatment over each other
#' treatment, minus any threshold, lies above zero.
#'
#' A rule in one continuous variable has a *cut-point* wherever the recommended treatment changes. A cut-point has
#' Fieller's interval: the values of the variable at which the two treatments do not differ significantly. If that
#' interval is unbounded, the data do not locate a cut-point, and the rule is printed without one. `predict()` still
#' follows the fitted rule.
#'
#' If the blip is not linear in the variable, the cut-point's interval extends on each side to the nearest value at
#' which one treatment is significantly better. The interval is unbounded if there is no such value before the next
#' cut-point or the end of the data.
#'
#' All these intervals use the fit's variance estimate and degrees of freedom or, after a bootstrap, the covariance of
#' the replicates. If the fit has basic bootstrap intervals, as after a bootstrap with `m` below `n`, the basic
#' intervals replace the Wald intervals, and a cut-point's interval is found as for a blip that is not linear. The
#' intervals are pointwise, not simultaneous.
#'
#' @section Non-regularity:
#' The estimates of an earlier stage depend on which treatment is best at the later stages. If a later treatment has
#' almost no effect for some patients, the earlier estimates are *non-regular*, and their usual confidence intervals can
#' be too narrow.
#'
#' For each stage after the first, `summary()` reports the proportion of the stage's patients whose 95% Wald interval
#' for the partial blip contains zero. With three or more arms, it counts the patients whose two best arms do not differ
#' significantly. For a dose, it counts those whose dose-response curve is not clearly concave. If the proportion is
#' above 10%, the summary recommends the basic intervals of [pats_adaptive_bootstrap()], which allow for non-regularity.
#'
#' @param object,x A fit from [pats()] or another of the package's estimators. `x` may also be the summary of a fit.
#' @param level A number between 0 and 1: the confidence level.
#' @param type `NULL` for the fit's default, or a string: the type of confidence interval, as in [confint.pats()].
#' @param digits A whole number: the number of significant digits to print.
#' @param ... Must be empty for `summary()`, and is ignored by `print()`.
#' @return `print()` returns `x` invisibly. `summary()` returns a list of class `summary.pats`, with these components:
#' * `coefficients`: a matrix of the estimates, their standard errors, confidence limits, test statistics and p-values;
#'   see [confint.pats()].
#' * `stage`: the stage of each row of `coefficients`.
#' * `df`: the degrees of freedom of the tests.
#' * `nonregularity`: for each stage, the proportion described under "Non-regularity".
#' * `clear`: for each stage, the proportion of patients whose choice of treatment is clear.
#' * `cut_points`: a data frame with a row for each cut-point. It has the `stage`, the `variable`, the treatments
#'   recommended `below` and `above` the cut-point, its `estimate`, its limits `conf.low` and `conf.high`, and whether
#'   it is `located`, which means that both limits are finite.
#' * `least_p`: with basic intervals, the smallest p-value that the number of replicates allows.
#' * `header`, `rules`, `doubts` and `notes`: the printed text that describes the fit, each stage's rule, what
#'   `nonregularity` counts, and the intervals.
#' @references
#' Fieller, E. C. (1954). Some problems in interval estimation. *Journal of the Royal Statistical Society, Series B*,
#' 16(2), 175--185. \doi{10.1111/j.2517-6161.1954.tb00159.x}
#'
#' Robins, J. M. (2004). Optimal structural nested models for optimal sequential decisions. In D. Y. Lin and P. J.
#' Heagerty (eds), *Proceedings of the Second Seattle Symposium in Biostatistics*, 189--326. Springer.
#' \doi{10.1007/978-1-4419-9076-1_11}
#'
#' Chakraborty, B., Laber, E. B. and Zhao, Y. (2013). Inference for optimal dynamic treatment regimes using an adaptive
#' m-out-of-n bootstrap scheme. *Biometrics*, 69(3), 714--723. \doi{10.1111/biom.12052}
#' @family results
#' @concept cut-point
#' @concept non-regularity
#' @concept treatment rule
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(
#'   Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2, blip = ~ X1 + X2,
#'   tailor = ~X1, data = patients
#' )
#'
#' # The rule in words, and the coefficients of the partial blip.
#' fit
#'
#' # The same, with confidence intervals and tests.
#' summary(fit)
#'
#' # The proportion of patients for whom one treatment is significantly better.
#' summary(fit)$clear
#' @export
summary.pats <- function(object, level = 0.95, type = NULL, ...) {
  check_no_dots(...)
  object <- check_fit(object)
  level <- check_level(level)
  table <- coefficient_table(object, if (has_variance(object)) level, type)
  coefficients <- as.matrix(table[c("estimate", "std.error", "conf.low", "conf.high", "statistic", "p.value")])
  limits <- paste(50 * c(1 - level, 1 + level), "%")
  dimnames(coefficients) <- list(table$term, c("Estimate", "Std. Error", limits, "z value", "Pr(>|z|)"))
  shares <- object$inference$stage_nonregularity %||%
    if (has_sandwich(object)) nonregularity(object, object$variance$covariance, object$variance$df)
  stages <- seq_along(object$stages)
  if (!is.null(shares)) {
    shares[!vapply(stages, has_intervals, logical(1), fit = object)] <- NA
  }
  covariance <- if (has_variance(object)) wald_variance(object, type)$covariance
  certainties <- lapply(stages, function(j) try_certainty(object, j, 3, level, type, covariance))
  summary <- list(
    header = fit_header(object), rules = lapply(stages, function(j) describe_rule(object, j, 3, certainties[[j]])),
    coefficients = coefficients, stage = table$stage, nonregularity = shares, df = interval_df(object, type),
    doubts = vapply(seq_along(object$stages), function(j) doubt_words(object, j), character(1)),
    notes = c(
      describe_inference(object, type), nonregularity_advice(object, shares, type), pseudo_outcome_advice(object),
      unlist(lapply(seq_along(object$stages), function(j) rule_notes(object, j))),
      linearity_advice(object), if (is.finite(interval_df(object, type))) df_notes(object)
    ),
    clear = vapply(certainties, function(x) x$clear %||% NA_real_, numeric(1)), cut_points = cuts_table(certainties),
    least_p = if (has_variance(object) && interval_type(object, type) == "basic") 1 / nrow(good_replicates(object))
  )
  structure(summary, class = "summary.pats")
}

#' @rdname summary.pats
#' @export
print.pats <- function(x, digits = 3, ...) {
  fit <- check_fit(x)
  writeLines(fit_header(fit))
  for (j in seq_along(fit$stages)) {
    writeLines(c("", describe_rule(fit, j, digits)))
    print(zapsmall(fit$stages[[j]]$coefficients, 12), digits = digits)
  }
  if (!is.null(fit$inference)) {
    writeLines(c("", strwrap(describe_inference(fit, NULL))))
  }
  invisible(x)
}

#' @rdname summary.pats
#' @export
print.summary.pats <- function(x, digits = 3, ...) {
  writeLines(x$header)
  coefficients <- x$coefficients
  if (isTRUE(is.finite(x$df))) {
    colnames(coefficients)[5:6] <- c("t value", "Pr(>|t|)")
  }
  if (!is.null(x$least_p)) {
    colnames(coefficients)[6] <- "p-value"
  }
  for (j in seq_along(x$rules)) {
    writeLines(c("", x$rules[[j]]))
    stats::printCoefmat(
      coefficients[x$stage == j, , drop = FALSE],
      digits = digits, signif.stars = FALSE, cs.ind = 1:4, tst.ind = 5, na.print = "",
      eps.Pvalue = (x$least_p %||% 0) + .Machine$double.eps
    )
    if (j > 1 && isTRUE(x$nonregularity[j] >= 0)) {
      doubt <- x$doubts[j] %||% "the blip's interval contains 0"
      writeLines(paste0("Non-regularity: ", doubt, " for ", show_percent(x$nonregularity[j]), " of patients."))
    }
  }
  writeLines(c("", strwrap(x$notes)))
  invisible(x)
}

fit_settings <- function(fit) {
  c(
    fit$engine$description,
    if (fit$options$solver == "dwols" && any(stages_have_arms(fit))) {
      paste(fit$options$balance, "weights")
    },
    if (fit$options$reduction == "integrate") paste(fit$options$density, "density"),
    if (fit$options$reduction != "ats" && length(fit$stages) > 1) paste(fit$options$pseudo_outcome, "pseudo-outcome")
  )
}

fit_header <- function(fit) {
  kind <- if (fit$options$reduction == "ats") "Fully" else "Partially"
  dropped <- layout_phrases(fit)$dropped
  patients <- c(
    show_count(nobs(fit), "patient"),
    if (is_clustered(fit)) paste("in", show_count(unit_count(fit), "cluster")),
    if (!is.null(given_weights(fit))) "with case weights",
    if (!is.null(fit$na.action)) paste0("(", show_count(length(fit$na.action)), dropped, " dropped for missing values)")
  )
  method <- c(method_labels, crossfit = "cross-fitted")[[fit$method]]
  c(
    paste0(kind, " adaptive treatment strategy: ", paste(c(method, fit_settings(fit)), collapse = ", ")),
    abbreviation_lines(method),
    paste0("Outcome: ", fit$outcome_label, " (", if (fit$options$maximize) "larger" else "smaller", " is better)"),
    if (!is.null(fit$effect_label)) paste("Effects:", fit$effect_label),
    fit$outcome_notes,
    paste("Data:", paste(patients, collapse = " ")), layout_phrases(fit)$visits,
    if (!is.null(fit$stages[[1]]$target)) {
      sample <- if (isTRUE(fit$stages[[1]]$target$sample)) "a sample of "
      paste0("Target: ", sample, show_count(fit$stages[[1]]$target$size, "patient"), ", whose rows this fit holds too")
    },
    if (!is.null(fit$censoring)) {
      censored_label <- paste0(
        layout_phrases(fit)$lost %||% follow_up_phrases(fit$censoring)$lost,
        if (!is.null(fit$censoring$horizon)) " before the horizon", ": "
      )
      paste0(
        censored_label, show_count(sum(take_rows(outcome_observed(fit), patient_rows(fit)) == 0)), "; ",
        fit$censoring$description
      )
    }
  )
}

# Spells out the abbreviations in an estimator's `label`, on one line if they fit.
abbreviation_lines <- function(label) {
  meanings <- c(
    CE = "conditional expectation", IPTW = "inverse probability of treatment weighting",
    dWOLS = "dynamic weighted ordinary least squares"
  )
  used <- intersect(strsplit(label, " ", fixed = TRUE)[[1]], names(meanings))
  lines <- sprintf("%s: %s", used, meanings[used])
  joined <- paste(lines, collapse = "; ")
  sprintf("(%s)", if (length(lines) > 1 && nchar(joined) <= 78) joined else lines)
}

describe_inference <- function(fit, type) {
  inference <- fit$inference
  if (!has_variance(fit)) {
    return("The kernel density has no sandwich variance: run pats_bootstrap() for intervals.")
  }
  type <- interval_type(fit, type)
  source <- variance_source(fit, type)
  if (source == "sandwich") {
    fixed <- if (!can_refit(fit)) ", with the cross-fitted predictions held fixed"
    df <- interval_df(fit, type)
    few <- if (is.finite(df)) {
      clusters <- if (!is.null(fixed)) ", corrected for few effective clusters"
      paste0(clusters, ", with t quantiles on ", show_count(df), " degrees of freedom")
    }
    return(paste0("Wald intervals from the sandwich variance", fixed, few, "."))
  }
  if (source == "jackknife") {
    return(paste0(
      "Wald intervals from the jackknife, with t quantiles on ", show_count(interval_df(fit, type)),
      " degrees of freedom."
    ))
  }
  name <- c(
    bootstrap = "the bootstrap", m_out_of_n = "the m-out-of-n bootstrap",
    adaptive = "the adaptive m-out-of-n bootstrap"
  )
  paste0(
    c(percentile = "Percentile", basic = "Basic", wald = "Wald")[[type]], " intervals from ", name[[inference$type]],
    ": ", show_count(nrow(inference$replicates), "replicate"), " (", show_count(inference$failed), " failed) of m = ",
    show_units(fit, inference$m),
    if (isTRUE(inference$alpha > 0)) paste0(", at alpha = ", inference$alpha), "."
  )
}

df_notes <- function(fit) {
  unlist(lapply(seq_along(fit$stages), function(j) df_note(fit, j)))
}

# No advice is needed beside the adaptive bootstrap's own intervals.
nonregularity_advice <- function(fit, shares, type) {
  adaptive <- identical(fit$inference$type, "adaptive")
  if (!any(shares[-1] > 0.1, na.rm = TRUE) || (adaptive && interval_type(fit, type) == "basic")) {
    return(NULL)
  }
  remedy <- if (adaptive) {
    "The adaptive bootstrap's basic intervals allow for that: use type = \"basic\"."
  } else if (can_refit(fit)) {
    "The intervals of pats_adaptive_bootstrap() allow for that."
  }
  paste(c("A later stage is non-regular, so the earlier stages' intervals may be too narrow.", remedy), collapse = " ")
}
