# Words the errors that the core returns.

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
      "memory", paste0("Memory ran out, on asking for a further ", show_bytes(error$bytes), "."),
      "Use fewer terms, replicates or `threads`, or raise the process's limit."
    ),
    threads = stop_pats("threads", paste("Threads could not be started:", error$message), "Ask for fewer `threads`."),
    stop_pats("internal", paste0("The core stopped (", error$message, ")."), "This is a bug in pats; please report it.")
  )
}

stop_inestimable <- function(error, fit) {
  input <- fit$input
  stage <- input$stages[[error$stage]]
  described <- fit$stages[[error$stage]]
  binary <- has_two_arms(described)
  terms <- if (binary) names(stage[[error$model]]) else blip_names(part_designs(stage, error$model), stage$labels)
  terms <- show_names(terms[unique(error$columns)])
  patients <- if (is.null(input$censoring)) "patients" else "uncensored patients"
  cause <- if (error$kind == "collinear") {
    "it is constant, or collinear with earlier terms, or nearly so (if its mean dwarfs its spread, centre it)."
  } else if (error$separated) {
    paste(
      "the treatment model predicts treatment perfectly there (separation), so no patients of different treatments",
      "compare."
    )
  } else {
    paste("it lacks", patients, treatment_phrases(described)$comparison, "to compare, or `treatment_free` already holds its effect.")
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

# A thin reference level has no column, so the core blames the factor's last one.
marks_both_treatments <- function(error, input) {
  stage <- input$stages[[error$stage]]
  column <- stage[[error$model]][[max(error$columns)]]
  marked <- column == 1 & (input$censoring$event %||% 1) == 1
  all(column %in% 0:1) && !all(column == 1) && all(0:1 %in% stage$received[marked])
}
