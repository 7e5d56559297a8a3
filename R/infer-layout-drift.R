# Whether a blip that the visits share drifts, that is, changes over the visits.
# The generics are in object-layout-generics.R.

#' @export
with_layout_tests.default <- function(fit) {
  fit
}

# A fit keeps the test's `p.value`, the drift's `size`, and whether it is clear and large enough that it `matters`.
#' @export
with_layout_tests.pats_shared <- function(fit) {
  drift <- tryCatch(test_drift(fit), pats_error = function(e) NULL)
  if (!is.null(drift$estimates) && !is.na(drift$test$p.value)) {
    p <- drift$test$p.value
    fit$layout$drift <- list(p.value = p, size = drift$size, matters = p < 0.01 && isTRUE(drift$size > 0.25))
  }
  fit
}

#' @export
test_blip.pats_shared <- function(fit) {
  drift <- test_drift(fit)
  if (!is.null(drift$estimates) && is.na(drift$test$p.value)) {
    terms <- show_count(nrow(drift$estimates), "term")
    stop_pats(
      "inestimable", paste0(show_units(fit), " are too few to test the drift of ", terms, "."),
      "Use fewer terms in `blip`."
    )
  }
  clock <- drift_clock(fit)
  structure(
    data.frame(stage = 1L, drift$test[c("statistic", "df", "p.value")]),
    class = c("pats_drift_check", "pats_blip_check", "data.frame"), estimates = drift$estimates,
    visit = clock$label, counted = clock$counted
  )
}

# The `time` that a drift is measured along, and its `label`. Visits that are not numbers are `counted`.
drift_clock <- function(fit) {
  visit <- fit$layout$by_row$visit
  if (is.numeric(visit)) {
    list(time = visit, label = fit$layout$labels[["visit"]], counted = FALSE)
  } else {
    list(time = running_count(fit$layout), label = "visit number", counted = TRUE)
  }
}

# Refits with each blip term's product with the visit, holding the fit's own recommendations fixed. Returns the Wald
# `test` of those products; their `estimates`, or NULL if `blip` has them all; and the drift's `size`: how far the
# products move the blips, as a share of the blips themselves, both as root mean squares over the visits.
test_drift <- function(fit) {
  stage <- fit$stages[[1]]
  blip <- model_columns(fit, 1, "blip")
  clock <- drift_clock(fit)
  products <- lapply(blip, `*`, clock$time - mean(clock$time))
  names(products) <- sub("^[(]Intercept[)]:", "", paste0(names(products), ":", clock$label))
  products <- independent_columns(products, blip, list(at_stage(seq_len(row_count(fit)), stage)))
  if (length(products) == 0) {
    return(list(test = test_row(NA_real_, 0L, Inf, NA_real_)))
  }
  variant <- with_added_columns(fit, 1, c("blip", "treatment_free"), products)
  refit <- solve_again(with_fixed_rule(variant, 1, pad(rule_codes(fit, 1), stage$eligible)), fit$variance$type)
  tested <- rep(seq_along(c(blip, products)) > length(blip), length(part_labels(fit, 1)))
  drift <- refit$coefficients[[1]][tested]
  covariance <- refit$covariance[tested, tested, drop = FALSE]
  error <- sqrt(diag(covariance))
  spread <- list(df = fit$variance$df, clustered = TRUE, units = unit_count(fit))
  designs <- blip_designs(variant, 1, "blip")
  terms <- blip_names(designs, part_labels(fit, 1))
  drifting <- at_stage(linear_blips(designs, refit$coefficients[[1]]), stage)
  moved <- stats::lm.fit(at_stage(as_matrix(blip), stage), drifting)$residuals
  list(
    test = wald_test(drift / error, covariance / outer(error, error), spread, 1e-9),
    estimates = data.frame(term = terms[tested], estimate = drift, std.error = error),
    size = sqrt(sum(moved^2) / sum(drifting^2))
  )
}

drift_advice <- function(label, counted) {
  column <- if (counted) "number" else label
  paste0(
    if (counted) "Make a column `number` that counts each patient's visits. ",
    "Put the visit in the blip, with `update(fit, blip = ~ . * ", column, ")`,",
    " and in `tailor` if the rule may change too."
  )
}
