# Turns the errors that the core returns into R errors, with messages in the terms of the user's fit.

stop_core <- function(error, fit) {
  if (error$kind %in% c("no_contrast", "overflow") && !isTRUE(error$separated)) {
    lapply(error$stage %||% seq_along(fit$stages), check_swamped_weights, fit$input)
  }
  switch(error$kind,
    collinear = ,
    no_contrast = stop_inestimable(error, fit),
    not_converged = stop_pats(
      "convergence",
      locate(at(NULL, "censoring"), "the survival model of the ", error$model, " did not converge."),
      "Use fewer terms, or another distribution, and check that the times are not nearly all equal."
    ),
    interrupted = rlang::interrupt(),
    overflow = stop_pats(
      "overflow", "The estimates overflowed.", "Rescale the outcome, covariates or weights that are extremely large."
    ),
    memory = stop_pats(
      "memory", paste0("Memory ran out when the fit asked for a further ", show_bytes(error$bytes), "."),
      "Use fewer terms, replicates or `threads`, or raise the process's limit."
    ),
    threads = stop_pats("threads", paste("Threads could not be started:", error$message), "Ask for fewer `threads`."),
    stop_pats("internal", paste0("The core stopped (", error$message, ")."), "This is a bug in pats; please report it.")
  )
}

stop_inestimable <- function(error, fit) {
  input <- fit$input
  stage_input <- input$stages[[error$stage]]
  stage <- fit$stages[[error$stage]]
  binary <- has_two_arms(stage)
  terms <- if (binary) {
    names(stage_input[[error$model]])
  } else {
    blip_names(part_designs(stage_input, error$model), stage_input$labels)
  }
  terms <- show_names(terms[unique(error$columns)])
  patients <- if (is.null(input$censoring)) "patients" else "uncensored patients"
  cause <- if (error$kind == "collinear") {
    paste(
      "it is constant, or collinear with earlier terms, or nearly so. If its mean is far larger than its spread,",
      "centre it."
    )
  } else if (error$separated) {
    paste(
      "the treatment model predicts treatment perfectly there (separation), so there are no patients on different",
      "treatments to compare."
    )
  } else {
    paste(
      "it lacks", patients, treatment_phrases(stage)$comparison,
      "to compare, or `treatment_free` already holds its effect."
    )
  }
  stop_pats(
    "inestimable",
    locate(at(error$stage, error$model), "the effect for ", terms, " cannot be estimated: ", cause),
    c(
      if (binary && error$kind != "collinear" && marks_both_treatments(error, input)) {
        "Both treatments occur where that column is 1. If it is a factor's level, look at the reference level."
      },
      "Remove the term, merge its rare levels, or restrict the data to patients who could have had either treatment."
    )
  )
}

# Whether the column that the core blames is an indicator under which both treatments occur. The fault may then lie with
# a factor's reference level: that has no column, so the core blames the factor's last one.
marks_both_treatments <- function(error, input) {
  stage_input <- input$stages[[error$stage]]
  column <- stage_input[[error$model]][[max(error$columns)]]
  marked <- column == 1 & (input$censoring$observed %||% 1) == 1
  all(column %in% 0:1) && !all(column == 1) && all(0:1 %in% stage_input$received[marked])
}

# For a stage that the core could not solve: stops if that is because a few rows hold all of a dose's weight.
check_swamped_weights <- function(j, input) {
  stage_input <- input$stages[[j]]
  if (is.null(stage_input[["rows"]]) || (input$solver != "dwols" && !identical(stage_input$reduction$type, "iptw"))) {
    return(invisible())
  }
  eligible <- (stage_input$eligible %||% 1) == 1
  doses <- stage_input$received[eligible]
  case_weight <- (input$weights %||% rep(1, length(stage_input$received)))[eligible]
  residuals <- stats::lm.wfit(as_matrix(stage_input$treatment)[eligible, , drop = FALSE], doses, case_weight)$residuals
  squared_z <- function(x) x^2 / stats::weighted.mean(x^2, case_weight)
  log_weights <- (squared_z(residuals) - squared_z(doses - stats::weighted.mean(doses, case_weight))) / 2
  weights <- exp(log_weights - max(log_weights))
  if (is.null(stage_input$truncate) && isTRUE(effective_size(weights) < min(5, length(weights) / 20))) {
    stop_pats(
      "inestimable",
      locate(
        at(j, "treatment"), "the curve cannot be estimated, because ", heaviest_rows(weights, stage_input$rows),
        " of the weight: a dose gets more weight the further it is from those of similar patients."
      ),
      c(heavy_dose_advice(NULL), if (skewness(residuals) > 0.5) "If the doses are skewed, give `dose()` a `scale`.")
    )
  }
}

heavy_dose_advice <- function(truncate) {
  paste(
    "Check for a mistyped dose there. If there is none,",
    if (is.null(truncate)) "cap the weights with `truncate = 0.99` in `dose()`." else "lower `truncate`."
  )
}
