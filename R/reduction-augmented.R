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
