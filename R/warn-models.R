# Turns what the core found into warnings and messages.

report_diagnostics <- function(fit, study) {
  for (j in seq_along(fit$stages)) {
    stage <- fit$stages[[j]]
    for (model in c("treatment", "partial_treatment")) {
      report_model(stage$models[[model]], at(j, model))
    }
    kind_of(stage)$warn(fit, j)
    report_treatment_free(stage, j)
  }
  report_censoring(fit, study)
  lapply(seq_along(fit$stages), report_thin_profiles, fit = fit)
  report_variance(fit)
  report_cycle(fit)
  report_feedback(fit)
  report_carry_over(fit)
  check <- pseudo_outcome_advice(fit)
  if (!is.null(check)) {
    warn_pats("pseudo_outcome", check[1], check[-1])
  }
}

report_model <- function(report, where, ignored = NULL) {
  terms <- names(report$coefficients)
  if (length(report$nearly_collinear) > 0) {
    warn_pats(
      "collinear",
      locate(
        where, "dropped ", show_names(terms[report$nearly_collinear]), ": nearly constant, or nearly collinear with ",
        "earlier terms. The estimates are not adjusted for what is left of it, and may be wrong."
      ),
      "Centre it, by subtracting a number near its mean."
    )
  }
  collinear <- report$collinear[!report$collinear %in% c(ignored, report$nearly_collinear)]
  if (length(collinear) > 0) {
    warn_pats(
      "collinear",
      locate(where, "dropped ", show_names(terms[collinear]), ": constant, or collinear with earlier terms."),
      "The estimates do not change. Remove the term to silence this."
    )
  }
  if (length(report$uninformed) > 0) {
    warn_pats(
      "collinear",
      locate(
        where, "dropped ", show_names(terms[report$uninformed]), ": collinear with earlier terms among the ",
        "patients who carry weight (the uncensored, who could have had either treatment)."
      ),
      "Merge its rare levels, or remove the term."
    )
  }
  if (isFALSE(report$converged)) {
    warn_pats(
      "convergence", locate(where, "the model did not converge, so the estimates may be wrong."),
      "Use fewer terms, or transform those with extreme values."
    )
  }
}

report_treatment_free <- function(stage, j) {
  report <- stage$models$treatment_free
  report_model(report, at(j, "treatment_free"), ignored = stage$added)
  # An added column that is collinear was there already, in another form.
  added <- names(report$coefficients)[stage$added[!stage$added %in% report$collinear]]
  if (length(added) > 0) {
    inform_pats(
      "added",
      locate(at(j, "treatment_free"), "added ", show_names(added), ", since dWOLS needs each blip term there too.")
    )
  }
}

report_positivity <- function(fit, j) {
  stage <- fit$stages[[j]]
  p <- at_stage(stage$propensity, stage)
  margin <- if (is.matrix(p)) -row_maxima(-p) else pmin.int(p, 1 - p)
  if (min(margin) >= 0.01) {
    return(invisible())
  }
  where <- at(j, if (is.null(stage$models$treatment)) "propensity" else "treatment")
  remedy <- "Restrict the data to patients who could have had either treatment, or simplify the model."
  if (min(margin) < 1e-8 && !is.null(stage$models$treatment)) {
    return(warn_pats(
      "separation",
      locate(
        where, "the model predicts ", backticked(stage$name), " perfectly for ",
        show_count(sum(margin < 1e-8), row_noun(fit)), " (separation): their propensities are 0 or 1",
        strongest_term(fit, j), "."
      ),
      remedy
    ))
  }
  chance <- if (inverts_propensity(fit)) kind_of(stage)$chance(list(fitted = p), stage_received(fit, j))
  heavy <- sum(chance < 0.01)
  extreme <- sum(margin < 0.001)
  if (any(extreme > 0.05 * length(margin), min(margin) < 1e-5, heavy > 0)) {
    found <- c(
      if (extreme > 0) paste(show_count(extreme, row_noun(fit)), "within 0.001"),
      if (heavy > 0) paste(show_count(heavy, row_noun(fit)), "with an inverse weight above 100")
    )
    warn_pats(
      "positivity",
      locate(where, "propensities of ", backticked(stage$name), " are near 0 or 1 (", listing(found), ")."),
      c(remedy, "`plot(fit, type = \"overlap\")` shows them.")
    )
  }
}

# A true propensity passes both tests all but once in a thousand times.
report_known_propensity <- function(fit, j) {
  stage <- fit$stages[[j]]
  if (!is.null(stage$models$treatment)) {
    return(invisible())
  }
  p <- at_stage(stage$propensity, stage)
  received <- stage_received(fit, j)
  weights <- at_stage(case_weights(fit), stage)
  # A cluster may have been randomised as a whole, so it counts once.
  unit <- at_stage(fit$input$cluster, stage) %||% seq_along(received)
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
          paste0("the treatments received fit it better as that of ", arms[1], ".")
        } else {
          paste0("it averages ", show_percent(mean(p)), ", and ", show_percent(mean(received)), " had that treatment.")
        }
      ),
      paste0("Give the probability of ", arms[2], ", or make that the reference, or leave `propensity` out.")
    )
  }
}

report_known_arms <- function(p, had, weights, unit, arms, j) {
  z <- abs(apply(rowsum(weights * (had - p), unit), 2, z_score))
  if (max(z) > 4) {
    arm <- which.max(z)
    warn_pats(
      "propensity",
      locate(
        at(j, "propensity"), "that of ", arms[arm], " averages ", show_percent(mean(p[, arm])), ", and ",
        show_percent(mean(had[, arm])), " had that treatment."
      ),
      "Name the probabilities by arm, or leave `propensity` out."
    )
  }
}

inverts_propensity <- function(fit) {
  fit$options$reduction %in% c("iptw", "aipw") || (fit$input$balance == "iptw" && fit$input$solver == "dwols")
}

# Names the term that spreads the log odds most, the likely cause of separation.
strongest_term <- function(fit, j) {
  stage <- fit$stages[[j]]
  spread <- vapply(fit$input$stages[[j]]$treatment, function(x) diff(range(at_stage(x, stage))), numeric(1))
  paste0("; the strongest term is ", backticked(names(which.max(spread * abs(stage$models$treatment$coefficients)))))
}

# The warning's lines, or NULL if the two pseudo-outcomes agree well enough.
pseudo_outcome_advice <- function(fit) {
  check <- fit$pseudo_outcome_check
  if (length(check$differing) == 0) {
    return(NULL)
  }
  c(
    paste0(
      "The published and the consistent pseudo-outcome differ by more than a standard error in ",
      show_names(check$differing), "; the recommendation changes for ", show_count(check$changed), " of ",
      show_count(row_count(fit), "patient"), "."
    ),
    "The published one loses any effect of a treatment that passes through a later non-tailoring modifier.",
    "Set `pseudo_outcome = \"consistent\"` to keep it."
  )
}
