# A fit whose models are formulas, which the core solves.

core_engine <- function() {
  list(
    refits = TRUE, fitted = modelled_outcome, formula = outcome_side, scores = modelled_scores,
    rules = function(fit) {
      c("partial rule" = if (fit$options$reduction != "ats") "estimated", "fully adaptive rule" = "fully_adaptive")
    },
    as_fits = function(fit) c(if (fit$options$reduction != "ats") list(fit), list(fully_adaptive(fit))),
    folds = draw_folds,
    value = function(fit, fold, policies, treatments = FALSE) cross_fit(fit$input, fold, policies, treatments),
    means = with_means
  )
}

full_blips <- function(fit, j) {
  linear_blips(part_designs(fit$input$stages[[j]], "blip"), fit$stages[[j]]$full_coefficients)
}

modelled_outcome <- function(fit, j) {
  stage <- fit$stages[[j]]
  input <- fit$input$stages[[j]]
  free <- linear_predictor(input$treatment_free, stage$models$treatment_free$coefficients)
  at_stage(free + effect_of(stage, input$received, full_blips(fit, j)), stage)
}

outcome_side <- function(stage, side) {
  treatment <- str2lang(stage$label)
  coded <- if (is.null(stage[["scale"]])) treatment else call(stage$scale, treatment)
  outcome <- bquote(.(side("treatment_free")) + .(coded) * (.(side("blip"))))
  if (has_arms(stage)) {
    return(outcome)
  }
  bquote(.(outcome) + I(.(coded)^2) * (.(side(if (is.null(stage$terms$curvature)) "blip" else "curvature"))))
}

# The full blips, and for the augmented estimator the weighted residuals too.
modelled_scores <- function(fit, j) {
  stage <- fit$stages[[j]]
  scores <- at_stage(full_blips(fit, j), stage)
  if (fit$options$reduction != "aipw") {
    return(scores)
  }
  residuals <- stage_residuals(fit, j) * at_stage(observation_weights(fit, j) * inverse_chances(fit, j), stage)
  received <- stage_received(fit, j)
  scores + (treatment_basis(stage, received) - (received == 0)) * replace(residuals, is.na(residuals), 0)
}

fully_adaptive <- function(fit) {
  fit$input <- untailored(fit$input)
  fit$stages <- Map(function(stage, estimate) {
    stage[c("rule", "coefficients")] <- list(new_rule("linear", stage$blip_recipe), estimate$coefficients)
    stage
  }, fit$stages, core_fit(fit$input, FALSE)$stages)
  fit
}

untailored <- function(input) {
  input$counted <- NULL
  input$stages <- lapply(input$stages, replace, "tailor", list(NULL))
  input
}
