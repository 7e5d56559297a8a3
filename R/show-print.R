#' Print or summarise a fit
#'
#' `print()` states each stage's rule in words, and how sure it is. A patient's choice is *clear* if
#' the Wald interval of its gain over each other treatment, less any threshold, lies above zero.
#'
#' A cut-point has Fieller's interval: the values at which the two treatments are not told apart. Where that is
#' unbounded, the data do not locate a cut-point, and the rule is printed without one; `predict()` follows it
#' all the same. If the blip is curved, the interval runs to the nearest values at which each treatment is clearly the
#' better, and is unbounded if there are none before the next cut or the end of the data. These use the fit's variance
#' and degrees of freedom, or after a bootstrap the replicates' covariance. Where the intervals are basic ones, as after
#' a bootstrap with `m` below `n`, those decide instead, and a cut-point's interval is found as for a curved blip.
#' Each holds alone, not for all at once.
#'
#' `summary()` adds standard errors, intervals and, after the first stage, the
#' *non-regularity*: the share of its patients whose
#' 95% Wald interval for the partial blip contains zero, whose two best arms are
#' not told apart, or whose curve in the dose is not clearly concave. Above 10% at a later
#' stage, the earlier stages' intervals can be too narrow, and the summary
#' points to the basic intervals of [pats_adaptive_bootstrap()], which allow for that.
#'
#' @param object,x A fit from [pats()] or one of its siblings; `x` may be a summary.
#' @param level A number between 0 and 1: the confidence level.
#' @param type `NULL` or a string: the kind of interval, as in [confint.pats()].
#' @param digits A whole number: the significant digits to print.
#' @param ... For `summary()`, must be empty.
#' @return `summary()` returns a list with `coefficients` (a matrix of estimates,
#'   standard errors, limits, and tests as in [confint.pats()]), the tests' degrees of freedom `df`,
#'   `nonregularity` (by stage), `rules`, `notes`, the share of patients whose choice is `clear` (by stage), and
#'   `cut_points`. That is a data frame of `stage`, `variable`, the treatments `below` and `above` the cut, its
#'   `estimate`, `conf.low` and `conf.high`, and whether it is `located`. With basic intervals, `least_p` is the
#'   smallest p-value that the replicates can show. `print()` returns `x` invisibly.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(500))
#' fit
#' summary(fit)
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
    paste0("Outcome: ", fit$outcome_label, " (", if (fit$options$maximize) "larger" else "smaller", " is better)"),
    if (!is.null(fit$effect_label)) paste("Effects:", fit$effect_label),
    fit$outcome_notes,
    paste("Data:", paste(patients, collapse = " ")), layout_phrases(fit)$visits,
    if (!is.null(fit$stages[[1]]$target)) {
      sample <- if (isTRUE(fit$stages[[1]]$target$sample)) "a sample of "
      paste0("Target: ", sample, show_count(fit$stages[[1]]$target$size, "patient"), ", whose rows this fit holds too")
    },
    if (!is.null(fit$censoring)) {
      censored_label <- paste0(layout_phrases(fit)$lost %||% follow_up_phrases(fit$censoring)$lost, ": ")
      paste0(
        censored_label, show_count(sum(take_rows(outcome_observed(fit), patient_rows(fit)) == 0)), "; ",
        fit$censoring$description
      )
    }
  )
}

describe_inference <- function(fit, type) {
  inference <- fit$inference
  if (!has_variance(fit)) {
    return("The kernel density has no sandwich variance: run pats_bootstrap() for intervals.")
  }
  type <- interval_type(fit, type)
  source <- variance_source(fit, type)
  if (source == "sandwich") {
    fixed <- if (!can_refit(fit)) ", with the learnt values held fixed"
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
    "Those of pats_adaptive_bootstrap() allow for that."
  }
  paste(c("A later stage is non-regular, so the earlier stages' intervals may be too narrow.", remedy), collapse = " ")
}
