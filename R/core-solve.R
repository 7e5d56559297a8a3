# Solves a fit in the core, and puts the estimates in it.

# Without `inference`, the sandwich and the check of the pseudo-outcome are skipped.
solve_in_core <- function(fit, inference) {
  fit$input$centre <- outcome_centre(fit$input)
  trees <- which(has_tree(fit))
  if (length(trees) == 0) {
    return(with_estimates(fit, core_fit(fit, inference)))
  }
  estimate <- core_fit(with_open_trees(fit, searched = TRUE), inference && is.null(held_out(fit)))
  for (j in trees) {
    fit <- grow_tree(fit, j, estimate$stages[[j]]$rule)
  }
  estimate <- if (is.null(held_out(fit))) with_leaf_effects(estimate, fit$stages, trees) else core_fit(fit, inference)
  with_estimates(fit, estimate)
}

# A number for the core to subtract from the outcome, or NULL. An outcome whose size dwarfs its range would lose
# precision otherwise. It can be subtracted only if every treatment-free model spans a constant.
outcome_centre <- function(input) {
  ends <- c(min(input$outcome), max(input$outcome))
  if ((ends[2] - ends[1]) * 100 >= abs(ends[1]) || identical(input$censoring$type, "aft")) {
    return(NULL)
  }
  spans_constant <- function(stage) !is.null(constant_coefficients(stage$treatment_free, stage$blip))
  if (all(vapply(input$stages, spans_constant, logical(1)))) ends[1]
}

# The coefficients that combine some `columns` into the constant 1 for a stage's patients; NULL if none do. The stage's
# patients are the rows in which those columns or the `others` are not all zero.
constant_coefficients <- function(columns, others) {
  if ("(Intercept)" %in% names(columns)) {
    return(as.numeric(names(columns) == "(Intercept)"))
  }
  present <- as.numeric(Reduce(`|`, lapply(c(columns, others), `!=`, 0)))
  fit <- if (length(columns) > 0) stats::lm.fit(as_matrix(columns), present)
  if (!is.null(fit) && max(abs(fit$residuals)) < 1e-12) replace(fit$coefficients, is.na(fit$coefficients), 0)
}

# With no holdout, the search has already estimated the effect in each leaf, so the fit is not solved again. The same
# patients chose the leaves, so those effects have no valid variance, and their covariance is NA.
with_leaf_effects <- function(estimate, stages, trees) {
  sizes <- lengths(lapply(estimate$stages, `[[`, "coefficients"))
  kept <- split(seq_len(sum(sizes)), rep(seq_along(sizes), sizes))
  for (j in trees) {
    rule <- stages[[j]]$rule
    blips <- as.matrix(at_stage(estimate$stages[[j]]$blip, stages[[j]]))
    effects <- c(blips[match(seq_along(rule$leaves$node), rule$leaf), ])
    estimate$stages[[j]][c("coefficients", "rule")] <- list(effects, numeric())
    kept[[j]] <- rep(NA_integer_, length(effects))
  }
  estimate$covariance <- estimate$covariance[unlist(kept), unlist(kept), drop = FALSE]
  estimate
}

with_estimates <- function(fit, estimate) {
  stages <- fit$stages
  input <- fit$input
  for (j in seq_along(stages)) {
    stages[[j]] <- add_estimates(stages[[j]], estimate$stages[[j]], input$stages[[j]], input$centre)
  }
  coefficients <- unlist(lapply(stages, `[[`, "coefficients"))
  sandwich <- if (!is.null(estimate$covariance)) {
    matrix(estimate$covariance, length(coefficients), dimnames = rep(list(names(coefficients)), 2))
  }
  check <- estimate$check
  if (!is.null(check)) {
    names(check$coefficients) <- names(coefficients)
    # The second bound keeps rounding error from counting as a difference when the standard errors are zero.
    bound <- pmax.int(sqrt(diag(sandwich, names = FALSE)), 1e-8 * max(abs(coefficients)))
    check$differing <- names(which(abs(check$coefficients - coefficients) > bound))
  }
  fit[c("stages", "coefficients", "sandwich", "pseudo_outcome_check")] <- list(stages, coefficients, sandwich, check)
  fit <- with_rounds(fit, estimate)
  if (is.null(input$censoring)) fit else with_censoring_estimates(fit, estimate)
}

add_estimates <- function(stage, estimate, input, centre) {
  if (!is.null(centre)) {
    free <- estimate$models$treatment_free$coefficients
    estimate$models$treatment_free$coefficients <-
      free + centre * constant_coefficients(input$treatment_free, input$blip)
  }
  names(estimate$coefficients) <- blip_names(part_designs(input), input$labels)
  names(estimate$full_coefficients) <- blip_names(part_designs(input, "blip"), input$labels)
  for (name in names(estimate$models)) {
    estimate$models[name] <- list(name_report(estimate$models[[name]], input[[name]]))
  }
  if (is.matrix(estimate$propensity)) {
    colnames(estimate$propensity) <- as.character(stage$levels)
  }
  stage$rule[c("parameters", "length")] <- list(if (!is_linear_rule(stage)) estimate$rule, length(estimate$rule))
  fields <- c("coefficients", "full_coefficients", "models", "propensity", "blip", "pseudo_outcome")
  stage[fields] <- estimate[fields]
  stage
}

name_report <- function(report, design) {
  if (!is.null(report)) {
    names(report$coefficients) <- rep_len(as.character(names(design)), length(report$coefficients))
  }
  report
}

# The core's inverse probability of censoring weights (IPCW) have a column for each stage. Any further columns are the
# `earlier` weights of the later stages' reductions; see new_follow_up().
with_censoring_estimates <- function(fit, estimate) {
  stages <- seq_along(fit$stages)
  weights <- estimate$censoring_weight
  later <- NCOL(weights) > length(stages)
  fit$censoring[c("reports", "weight", "earlier")] <- list(
    Map(name_report, estimate$censoring, lapply(fitted_intervals(fit), `[[`, "design")),
    if (later) weights[, stages] else weights, if (later) weights[, -stages, drop = FALSE]
  )
  fit
}
