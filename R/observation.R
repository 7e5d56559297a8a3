new_weights <- function(type, formula, truncate, corrected) {
  formulas <- if (is.list(formula)) formula else list(formula)
  formulas <- if (type == "dropout" && all(lengths(formulas) > 0)) unlist(formulas) else formulas
  if (length(formulas) == 0 || !all(vapply(formulas, rlang::is_formula, logical(1), lhs = FALSE))) {
    stop_argument("formula", "a one-sided formula, such as `~ age + A`, or a list of them", formula)
  }
  truncate <- truncate %||% 1
  if (!is_number(truncate) || truncate <= 0 || truncate > 1) {
    stop_argument("truncate", "a quantile above 0 and at most 1, such as 0.999", truncate)
  }
  weights <- list(type = type, formula = formula, truncate = truncate)
  structure(c(weights, if (!check_flag(corrected, "corrected")) list(uncorrected = TRUE)), class = "pats_censoring")
}

# Adds the terms of each stage's model. `dot` holds the columns that `.` means.
add_censoring_terms <- function(study, censoring, dot) {
  if (is_augmented(censoring) && is.null(censoring$formula)) {
    for (j in seq_along(study$stages)) {
      study$stages[[j]][c("censoring", "alone")] <- default_staying(study$stages[[j]], censoring$model)
    }
    return(study)
  }
  formulas <- staying_by_stage(censoring, study$stage_names)
  if (length(formulas) > 0 && length(formulas) != length(study$stages)) {
    if (censoring$type == "weights") {
      check_survival_outcome(study, censoring)
    }
    stop_pats(
      "stages",
      locate(
        at(NULL, "censoring"), "it has ", show_count(length(formulas), "formula"), ", and the fit has ",
        show_count(length(study$stages), "stage"), "."
      ),
      "Give a list with one formula for each stage."
    )
  }
  for (j in seq_along(formulas)) {
    allowed <- if (censoring$model %in% c("cox", "km")) "strata"
    terms <- lapply(formulas[[j]], right_terms, at_censoring(study, j), dot, allowed)
    study$stages[[j]][c("censoring", "interim")] <- list(terms[[1]], terms[-1])
  }
  study
}

# For each stage, a list with a formula for each visit.
staying_by_stage <- function(censoring, stages) {
  formulas <- c(censoring$formula)
  if (identical(censoring$type, "dropout") && length(stages) == 1 && length(formulas) > 1) {
    return(list(unname(unlist(formulas))))
  }
  lapply(unname(in_stage_order(formulas, stages, "formula")), as_formula_list, "formula")
}

# The core's description of the censoring. `built` holds the stages.
censoring_input <- function(study, censoring, outcome, built) {
  if (is.null(censoring)) {
    return(NULL)
  }
  known <- treatment_codings(lapply(built, `[[`, "stage"))
  spells <- as.list(layout_intervals(study, censoring, known))
  spells <- if (is_augmented(censoring)) add_checkpoints(spells, built) else spells
  list(
    type = if (censoring$type == "aft") "aft" else if (is_augmented(censoring)) "augmented" else "weights",
    model = censoring$model, truncate = censoring$truncate, earlier = is.null(censoring$uncorrected),
    event = as.double(outcome$known), spells = Filter(loses_someone, spells)
  )
}

# For all the fit's patients, one over their chance of staying through a stage and the later ones; 0 if they did not.
staying_weights <- function(fit, j) {
  weights <- fit$censoring$weight
  if (is.matrix(weights)) weights[, j] else weights %||% rep(1, row_count(fit))
}

# Their weights in a stage's outcome equations.
observation_weights <- function(fit, j) {
  if (is_augmented(fit$censoring)) rep(1, row_count(fit)) else staying_weights(fit, j)
}

# Their weights in its reduction, which stands for the whole cohort, or for those held out.
cohort_weights <- function(fit, j) {
  line <- match(j, later_stages(fit), 0)
  earlier <- if (line > 0 && !is.null(fit$censoring[["earlier"]])) fit$censoring$earlier[, line]
  case_weights(fit) * (held_out(fit) %||% 1) * (earlier %||% 1)
}
