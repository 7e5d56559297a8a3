# Turns what the core found into errors, warnings and messages.

stop_core <- function(error, input) {
  switch(error$kind,
    collinear = ,
    no_contrast = stop_inestimable(error, input),
    not_converged = stop_pats(
      "convergence",
      paste0(at(NULL, "censoring"), "the survival model of the ", error$model, " did not converge."),
      "Use fewer terms, or another distribution, and check that the times are not nearly all equal."
    ),
    overflow = stop_pats(
      "overflow", "The estimates overflowed.", "Rescale the outcome, covariates or weights that are extremely large."
    ),
    threads = stop_pats("threads", paste("Threads could not be started:", error$message), "Ask for fewer `threads`."),
    stop_pats("internal", paste0("The core stopped (", error$message, ")."), "This is a bug in pats; please report it.")
  )
}

stop_inestimable <- function(error, input) {
  terms <- show_names(names(input$stages[[error$stage]][[error$model]])[error$columns])
  patients <- if (is.null(input$censoring)) "patients" else "uncensored patients"
  cause <- if (error$kind == "collinear") {
    "it is constant, or collinear with earlier terms."
  } else if (error$separated) {
    "the treatment model predicts treatment perfectly there (separation), so no treated and untreated patients compare."
  } else {
    paste0("it lacks ", patients, " of both treatments to compare, or `treatment_free` already holds its effect.")
  }
  stop_pats(
    "inestimable",
    paste0(at(error$stage, error$model), "the effect for ", terms, " cannot be estimated: ", cause),
    c(
      if (error$kind != "collinear" && marks_both_treatments(error, input)) {
        "Both treatments occur where that column is 1. If it is a factor's level, look at the reference level."
      },
      "Remove the term, merge its rare levels, or restrict the data to patients who could have had either treatment."
    ),
    stage = error$stage
  )
}

# A thin reference level has no column, so the core blames the factor's last one.
marks_both_treatments <- function(error, input) {
  stage <- input$stages[[error$stage]]
  column <- stage[[error$model]][[max(error$columns)]]
  marked <- column == 1 & (input$censoring$event %||% 1) == 1
  all(column %in% 0:1) && !all(column == 1) && all(0:1 %in% stage$received[marked])
}

report_diagnostics <- function(fit) {
  for (j in seq_along(fit$stages)) {
    stage <- fit$stages[[j]]
    for (model in c("treatment", "partial_treatment")) {
      report_model(stage$models[[model]], at(j, model))
    }
    report_positivity(fit, j)
    report_treatment_free(stage, j)
  }
  report_model(fit$censoring$report, at(NULL, "censoring"))
  report_censoring_weights(fit$censoring$weight)
  check <- pseudo_outcome_advice(fit)
  if (!is.null(check)) {
    warn_pats("pseudo_outcome", check[1], check[-1])
  }
}

report_model <- function(report, where, ignored = NULL) {
  terms <- names(report$coefficients)
  collinear <- setdiff(report$collinear, ignored)
  if (length(collinear) > 0) {
    warn_pats(
      "collinear",
      paste0(where, "dropped ", show_names(terms[collinear]), ": constant, or collinear with earlier terms."),
      "The estimates do not change. Remove the term to silence this."
    )
  }
  if (length(report$uninformed) > 0) {
    warn_pats(
      "collinear",
      paste0(
        where, "dropped ", show_names(terms[report$uninformed]), ": collinear with earlier terms among the ",
        "patients who carry weight (the uncensored, who could have had either treatment)."
      ),
      "Merge its rare levels, or remove the term."
    )
  }
  if (isFALSE(report$converged)) {
    warn_pats(
      "convergence", paste0(where, "the logistic model did not converge, so the estimates may be wrong."),
      "Use fewer terms, or transform those with extreme values."
    )
  }
}

report_treatment_free <- function(stage, j) {
  report <- stage$models$treatment_free
  report_model(report, at(j, "treatment_free"), ignored = stage$added)
  # An added column that is collinear was there already, in another form.
  added <- names(report$coefficients)[setdiff(stage$added, report$collinear)]
  if (length(added) > 0) {
    inform_pats(
      "added",
      paste0(at(j, "treatment_free"), "added ", show_names(added), ", since dWOLS needs each blip term there too.")
    )
  }
}

report_positivity <- function(fit, j) {
  stage <- fit$stages[[j]]
  p <- at_stage(stage$propensity, stage)
  margin <- pmin(p, 1 - p)
  where <- at(j, if (is.null(stage$models$treatment)) "propensity" else "treatment")
  remedy <- "Restrict the data to patients who could have had either treatment, or simplify the model."
  if (min(margin) < 1e-8 && !is.null(stage$models$treatment)) {
    return(warn_pats(
      "separation",
      paste0(
        where, "the model predicts ", backticked(stage$name), " perfectly for ",
        show_count(sum(margin < 1e-8), "patient"), " (separation): their propensities are 0 or 1",
        strongest_term(fit, j), "."
      ),
      remedy
    ))
  }
  heavy <- inverts_propensity(fit) * sum(abs(stage_received(fit, j) - p) > 0.99)
  extreme <- sum(margin < 0.001)
  if (extreme > 0.05 * length(p) || min(margin) < 1e-5 || heavy > 0) {
    found <- c(
      if (extreme > 0) paste(show_count(extreme, "patient"), "within 0.001"),
      if (heavy > 0) paste(show_count(heavy, "patient"), "with an inverse weight above 100")
    )
    warn_pats(
      "positivity",
      paste0(where, "propensities of ", backticked(stage$name), " are near 0 or 1 (", listing(found), ")."),
      c(remedy, "`plot(fit, type = \"overlap\")` shows them.")
    )
  }
}

inverts_propensity <- function(fit) {
  startsWith(fit$method, "iptw") || (fit$input$balance == "iptw" && fit$input$solver == "dwols")
}

# Names the term that spreads the log odds most, the likely cause of separation.
strongest_term <- function(fit, j) {
  stage <- fit$stages[[j]]
  spread <- vapply(fit$input$stages[[j]]$treatment, function(x) diff(range(at_stage(x, stage))), numeric(1))
  paste0("; the strongest term is ", backticked(names(which.max(spread * abs(stage$models$treatment$coefficients)))))
}

report_censoring_weights <- function(weight) {
  if (any(weight > 100)) {
    warn_pats(
      "censoring_weights",
      paste0(
        at(NULL, "censoring"), "the weight is above 100 for ", show_count(sum(weight > 100), "patient"),
        ", whose chance of being uncensored is near 0."
      ),
      "Lower `truncate`, or simplify the model."
    )
  }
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
      show_count(nobs(fit), "patient"), "."
    ),
    "The published one loses any effect of a treatment that passes through a later non-tailoring modifier.",
    "Set `pseudo_outcome = \"consistent\"` to keep it."
  )
}
