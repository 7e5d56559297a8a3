# Warnings about the propensity scores of a treatment with two or more arms.

#' @export
report_treatment.pats_arms <- function(fit, j) {
  report_positivity(fit, j)
  report_known_propensity(fit, j)
}

# Warns of separation, or else of propensity scores near 0 or 1. `margin` is the smallest over the arms, for
# each patient who is `near` either.
report_positivity <- function(fit, j) {
  stage <- fit$stages[[j]]
  p <- at_stage(stage$propensity, stage)
  near <- which(if (is.matrix(p)) rowSums(p < 0.01) > 0 else abs(p - 0.5) > 0.49)
  if (length(near) == 0) {
    return(invisible())
  }
  patients <- NROW(p)
  p <- take_rows(p, near)
  margin <- if (is.matrix(p)) -row_maxima(-p) else pmin.int(p, 1 - p)
  where <- at(j, if (is.null(stage$models$treatment)) "propensity" else "treatment")
  remedy <- "Restrict the data to patients who could have had either treatment, or simplify the model."
  if (min(margin) < 1e-8 && !is.null(stage$models$treatment)) {
    return(warn_pats(
      "separation",
      locate(
        where, "the model predicts ", backticked(stage$name), " perfectly for ",
        show_count(sum(margin < 1e-8), row_noun(fit)), " (separation): their propensity scores are 0 or 1",
        strongest_term(fit, j), "."
      ),
      remedy
    ))
  }
  received <- stage_received(fit, j)[near]
  probability <- if (inverts_propensity(fit, j)) treatment_probability(stage, list(fitted = p), received)
  heavy <- sum(probability < 0.01)
  extreme <- sum(margin < 0.001)
  if (any(extreme > 0.05 * patients, min(margin) < 1e-5, heavy > 0)) {
    found <- c(
      if (extreme > 0) paste(show_count(extreme, row_noun(fit)), "within 0.001"),
      if (heavy > 0) paste(show_count(heavy, row_noun(fit)), "with an inverse weight above 100")
    )
    warn_pats(
      "positivity",
      locate(where, "propensity scores of ", backticked(stage$name), " are near 0 or 1 (", listing(found), ")."),
      c(remedy, "`plot(fit, type = \"overlap\")` shows them.")
    )
  }
}

# A clause that names the term with the widest range on the log-odds scale, which is the likely cause of separation.
strongest_term <- function(fit, j) {
  stage <- fit$stages[[j]]
  spread <- vapply(model_columns(fit, j, "treatment"), function(x) diff(range(at_stage(x, stage))), numeric(1))
  paste0("; the strongest term is ", backticked(names(which.max(spread * abs(stage$models$treatment$coefficients)))))
}

# Tests known propensity scores against the treatments received. With two arms, a likelihood ratio detects scores that
# were given for the wrong arm, and a z test detects a wrong mean. Correct scores fail about once in a thousand.
report_known_propensity <- function(fit, j) {
  stage <- fit$stages[[j]]
  if (!is.null(stage$models$treatment)) {
    return(invisible())
  }
  p <- at_stage(stage$propensity, stage)
  received <- stage_received(fit, j)
  weights <- at_stage(case_weights(fit), stage)
  # A cluster may have been randomised as a whole, so it counts once.
  unit <- at_stage(cluster_index(fit), stage) %||% seq_along(received)
  if (is.matrix(p)) {
    return(report_known_arms(p, outer(received, seq_len(ncol(p)) - 1, `==`), weights, unit, arm_labels(fit, j), j))
  }
  sums <- rowsum(cbind(1, weights * (received - p), (1 - 2 * received) * stats::qlogis(p)), unit, reorder = FALSE)
  flipped <- sum(sums[, 3] / sums[, 1]) > log(1000)
  if (flipped || abs(sum(sums[, 2])) > 4 * sqrt(sum(sums[, 2]^2))) {
    arms <- arm_labels(fit, j)
    warn_pats(
      "propensity",
      locate(
        at(j, "propensity"), "it is taken as the probability of ", arms[2], ", but ",
        if (flipped) {
          paste0("the treatments received fit it better as the probability of ", arms[1], ".")
        } else {
          paste0("it averages ", show_percent(mean(p)), ", and ", show_percent(mean(received)), " had that treatment.")
        }
      ),
      paste0("Give the probability of ", arms[2], ", or make that the reference, or leave `propensity` out.")
    )
  }
}

# The z test for three or more arms. `p` and the indicators `received` have a column for each arm.
report_known_arms <- function(p, received, weights, unit, arms, j) {
  z <- abs(apply(rowsum(weights * (received - p), unit), 2, z_score))
  if (max(z) > 4) {
    arm <- which.max(z)
    warn_pats(
      "propensity",
      locate(
        at(j, "propensity"), "the probability of ", arms[arm], " averages ", show_percent(mean(p[, arm])), ", and ",
        show_percent(mean(received[, arm])), " had that treatment."
      ),
      "Name the probabilities by arm, or leave `propensity` out."
    )
  }
}

#' @export
df_note.pats_arms <- function(fit, j) {
  NULL
}
