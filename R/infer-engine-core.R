# Inference for a fit whose models are formulas, which the core solves. The generics are in object-engine.R.

#' @export
solve_fit.pats_core <- function(fit, variance) {
  fit <- with_target_blips(solve_in_core(fit, !is.null(variance)))
  if (is.null(variance)) fit else with_layout_tests(add_variance(fit, variance))
}

# If the rule is a nonlinear average over a `target`, the core returns only its linear summary for the study's patients.
# This replaces that with the rule's own blips.
with_target_blips <- function(fit) {
  stage <- fit$stages[[1]]
  if (is.null(stage$target) || stage$rule$type == "linear") {
    return(fit)
  }
  blips <- tryCatch(
    blips_at(fit, 1, read_profiles(fit, 1, NULL), length(stage_received(fit, 1))),
    pats_error_unseen_level = function(e) {
      names <- show_names(rule_variables(fit, 1))
      stop_pats(
        "unseen_level", locate(at(NULL, "target"), "it lacks some of the study's values of ", names, "."),
        "A CE estimator, or `density = \"marginal\"`, does not need them all."
      )
    }
  )
  fit$stages[[1]]$blip <- pad(if (ncol(blips) == 1) drop(blips) else blips, stage$eligible)
  fit
}

full_blips <- function(fit, j) {
  linear_blips(blip_designs(fit, j, "blip"), fit$stages[[j]]$full_coefficients)
}

#' @export
fitted_outcome.pats_core <- function(fit, j) {
  stage <- fit$stages[[j]]
  free <- core_linear_predictor(model_columns(fit, j, "treatment_free"), stage$models$treatment_free$coefficients)
  at_stage(free + effect_of(stage, received_codes(fit, j), full_blips(fit, j)), stage)
}

#' @export
outcome_formula.pats_core <- function(fit, stage, side) {
  treatment <- str2lang(stage$label)
  coded <- if (is.null(stage[["scale"]])) treatment else call(stage$scale, treatment)
  outcome <- bquote(.(side("treatment_free")) + .(coded) * (.(side("blip"))))
  if (has_arms(stage)) {
    return(outcome)
  }
  bquote(.(outcome) + I(.(coded)^2) * (.(side(if (is.null(stage$terms$curvature)) "blip" else "curvature"))))
}

# The scores are the full blips plus, if they are augmented, the inverse probability weighted residuals.
#' @export
stage_scores.pats_core <- function(fit, j) {
  stage <- fit$stages[[j]]
  scores <- at_stage(full_blips(fit, j), stage)
  if (!uses_augmented_scores(fit, j)) {
    return(scores)
  }
  residuals <- stage_residuals(fit, j) * at_stage(observation_weights(fit, j) * inverse_propensities(fit, j), stage)
  received <- stage_received(fit, j)
  scores + (treatment_basis(stage, received) - (received == 0)) * replace(residuals, is.na(residuals), 0)
}

# A refit is needed unless the fit has the augmented scores of the patients whom it searched.
#' @export
search_trees.pats_core <- function(fit) {
  if (fit$options$reduction == "aipw" && is.null(held_out(fit)) && length(fit$stages) == 1) {
    return(search_own_scores(fit))
  }
  lapply(core_fit(with_open_trees(fit, searched = TRUE), FALSE)$stages, `[[`, "rule")
}

# As search_trees(), with no model fitted again. So each stage's scores assume the fit's own later rules.
search_own_scores <- function(fit) {
  searched <- with_open_trees(fit, searched = TRUE)
  lapply(seq_along(fit$stages), function(j) {
    if (has_tree(fit)[j]) {
      search_scores(fit, j, pad(stage_scores(fit, j), fit$stages[[j]]$eligible), cohort_weights(searched, j))
    }
  })
}

#' @export
estimated_policies.pats_core <- function(fit) {
  c("partial rule" = if (fit$options$reduction != "ats") "estimated", "fully adaptive rule" = "fully_adaptive")
}

#' @export
rules_as_fits.pats_core <- function(fit) {
  c(if (fit$options$reduction != "ats") list(fit), list(fully_adaptive(fit)))
}

fully_adaptive <- function(fit) {
  fit <- without_tailoring(fit)
  fit$stages <- Map(function(stage, estimate) {
    stage[c("rule", "coefficients")] <- list(new_rule("linear", stage$blip_recipe), estimate$coefficients)
    stage
  }, fit$stages, core_fit(fit, FALSE)$stages)
  fit
}

#' @export
blips_from.pats_core <- function(fit, included) {
  estimate <- core_fit(with_included(with_open_trees(fit), included), FALSE)$stages[[1]]
  full <- linear_blips(blip_designs(fit, 1, "blip"), estimate$full_coefficients)
  lapply(c(if (fit$options$reduction != "ats") list(estimate$blip), list(c(full))), at_stage, fit$stages[[1]])
}

#' @export
value_folds.pats_core <- function(fit, folds, seed, stratify = NULL) {
  draw_folds(fit, folds, seed, stratify)
}

#' @export
policy_scores.pats_core <- function(fit, fold, policies, treatments = FALSE) {
  force(fold)
  tryCatch(layout_scores(fit, fold, policies, treatments), pats_error_inestimable = stop_fold_fails)
}

# Stage `j` is refitted by the augmented estimator, with the mean outcome under the reference as a last part.
#' @export
mean_model.pats_core <- function(fit, j, type) {
  variant <- with_outcome(fit, outcome_values(fit))
  if (fit$options$reduction == "ats") {
    variant <- with_consistent_pseudo_outcome(with_reduction(variant, seq_along(fit$stages), "ce"))
  }
  variant <- with_reduction(variant, j, "aipw", "reference")
  source <- if (is.null(type)) "none" else variance_source(fit, interval_type(fit, type))
  refit <- solve_again(variant, source)
  in_stage <- refit$stage == j
  spread <- if (source == "bootstrap") {
    inference <- fit$inference
    run <- core_run(inference$seed, inference$m, nrow(good_replicates(fit)) + inference$failed)
    run$stream <- if (NROW(inference$path) > 0) "final" else "first"
    rows <- run_bootstrap(variant, run, read_execution(NULL, "threads", FALSE), "Means")
    list(type = type, replicates = t(rows[stats::complete.cases(rows), in_stage, drop = FALSE]))
  } else if (source != "none") {
    list(type = "wald", df = interval_df(fit, type), variance = refit$covariance[in_stage, in_stage, drop = FALSE])
  }
  list(fit = with_linear_parts(with_reference_part(fit, j), j, refit$coefficients[[j]]), spread = spread)
}
