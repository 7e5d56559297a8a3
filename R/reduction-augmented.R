# The augmented estimator, and what else its scores give.

add_augmentation <- function(built, context, options) {
  remedy <- "Use `pats_ce_dwols()` or `pats_ce_gest()`."
  check_augmentable(built$stage, options$censoring, context$j, "The augmented estimator", remedy)
  built
}

dose_mean_advice <- paste(
  "`pats_effects(fit, contrast = c(5, 2))` compares two doses, and `pats_value(fit, rules = list(five = ~5))` gives",
  "the mean outcome under one."
)

check_augmentable <- function(stage, censoring, j, what, remedy = dose_mean_advice) {
  if (!has_arms(stage)) {
    stop_pats(
      "argument", locate(at(j), what, " does not work with `dose()`: no two patients share a dose to weight by."),
      c(remedy, paste0("Or cut the dose into arms, as in `cut(", stage$label, ", 3)`."))
    )
  }
  if (identical(censoring$type, "aft")) {
    stop_pats(
      "argument", paste(what, "does not work with `censoring_aft()`, which leaves the censored without a residual."),
      "Use `censoring_augmented()` with a `horizon`."
    )
  }
}

# A stage's input with that reduction. The `extra` parts follow the blip's own:
# "reference" for the mean outcome under it, or "corrections" for what the residuals add to CE.
reduced_by <- function(input, reduction, extra = NULL) {
  input <- with_tailor(input, reported_design(input), reduction)
  input$reduction$extra <- extra
  input
}

# The coefficients of other input on a fit's patients, by stage, with their covariance of that type.
refit_input <- function(fit, input, type) {
  estimate <- core_fit(input, TRUE)
  coefficients <- lapply(estimate$stages, `[[`, "coefficients")
  fit$input <- input
  list(
    coefficients = coefficients, stage = rep(seq_along(coefficients), lengths(coefficients)),
    covariance = if (type == "jackknife") {
      jackknife_covariance(jackknife_replicates(fit), fit$variance$factor %||% 1)
    } else {
      estimate$covariance
    }
  )
}
