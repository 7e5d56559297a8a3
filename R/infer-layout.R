# The parts of inference that depend on the data's layout. The generics are in object-layout-generics.R.

#' @export
with_feedback.default <- function(fit, replicates) {
  replicates
}

# A shared partial rule affects its own estimates, through the decisions at later visits. The core's sandwich allows for
# this feedback, but the jackknife holds the decisions fixed, so it is added to the `replicates` here.
#' @export
with_feedback.pats_shared <- function(fit, replicates) {
  if (fit$options$reduction == "ats" || steepest_feedback(fit) > 0.999) {
    return(replicates)
  }
  core_with_feedback(fit$layout$feedback, fit$coefficients, replicates)
}

# The largest real part among the eigenvalues of the feedback's slopes. The correction diverges as it nears 1.
steepest_feedback <- function(fit) {
  slopes <- fit$layout$feedback$slopes
  if (all(is.finite(slopes))) max(Re(eigen(slopes, only.values = TRUE)$values)) else Inf
}

#' @export
value_noise.default <- function(fit, gap, fragility) {
  sqrt(gap^2 + fragility^2)
}

# A shared rule decides so many visits that its value is smooth in its coefficients. By Stein's identity, the squared
# `gap` then estimates the variance that the scores miss, or more, and `fragility` serves only as a lower bound. A
# difference of values still needs both terms, since its standard error and its gap vanish together as the two rules
# become alike. A fit that was saved without `smooth` uses both for its value too.
#' @export
value_noise.pats_shared <- function(fit, gap, fragility) {
  if (isTRUE(fit$layout$smooth)) pmax(abs(gap), fragility) else NextMethod()
}

#' @export
strategy_size.pats_wide <- function(fit, observed) {
  weights <- case_weights(fit) * ipc_weights(fit, 1)
  balanced <- weights
  arms <- 1
  for (j in which(stages_have_arms(fit))) {
    stage <- fit$stages[[j]]
    choices <- ifelse(stage$eligible %||% TRUE, length(stage$levels), 1)
    balanced <- balanced * inverse_propensities(fit, j) / choices
    arms <- arms * choices
  }
  ifelse(observed, effective_size(weights), sum(balanced)^2 / sum(arms * balanced^2))
}

# Hardly any patient follows one strategy through many visits, so its value rests on the models. The size is taken to be
# that of one arm, not of one sequence of arms.
#' @export
strategy_size.pats_long <- function(fit, observed) {
  weights <- take_rows(case_weights(fit) * ipc_weights(fit, 1), patient_rows(fit))
  effective_size(weights) / ifelse(observed, 1, max(2, length(fit$stages[[1]]$levels)))
}

# Tests whether the blip changes over the visits, by refitting with each blip term's interaction with the visit. The
# fit's own recommendations are held fixed.
#' @export
test_blip.pats_shared <- function(fit) {
  stage <- fit$stages[[1]]
  blip <- model_columns(fit, 1, "blip")
  visit <- fit$layout$by_row$visit
  time <- if (is.numeric(visit)) visit else running_count(fit$layout)
  drifting <- lapply(blip, `*`, time - mean(time))
  both <- qr(at_stage(as_matrix(c(blip, drifting)), stage))
  drifting <- drifting[sort(setdiff(both$pivot[seq_len(both$rank)], seq_along(blip))) - length(blip)]
  label <- if (is.numeric(visit)) fit$layout$labels[["visit"]] else "visit number"
  test <- test_row(NA_real_, 0L, Inf, NA_real_)
  estimates <- NULL
  if (length(drifting) > 0) {
    names(drifting) <- sub("^[(]Intercept[)]:", "", paste0(names(drifting), ":", label))
    variant <- with_added_columns(fit, 1, c("blip", "treatment_free"), drifting)
    refit <- solve_again(with_fixed_rule(variant, 1, pad(rule_codes(fit, 1), stage$eligible)), fit$variance$type)
    tested <- rep(seq_along(c(blip, drifting)) > length(blip), length(part_labels(fit, 1)))
    drift <- refit$coefficients[[1]][tested]
    covariance <- refit$covariance[tested, tested, drop = FALSE]
    error <- sqrt(diag(covariance))
    spread <- list(df = fit$variance$df, clustered = TRUE, units = unit_count(fit))
    test <- wald_test(drift / error, stats::cov2cor(covariance), spread, 1e-9)
    if (is.na(test$p.value)) {
      stop_pats(
        "inestimable",
        paste0(show_units(fit), " are too few to test the drift of ", show_count(sum(tested), "term"), "."),
        "Use fewer terms in `blip`."
      )
    }
    terms <- blip_names(blip_designs(variant, 1, "blip"), part_labels(fit, 1))[tested]
    estimates <- data.frame(term = terms, estimate = drift, std.error = error)
  }
  structure(
    data.frame(stage = 1L, test[c("statistic", "df", "p.value")]),
    class = c("pats_drift_check", "pats_blip_check", "data.frame"), estimates = estimates,
    visit = label, counted = !is.numeric(visit)
  )
}
