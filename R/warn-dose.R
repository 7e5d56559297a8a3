# Warnings about a best dose that the data do not support.

report_dose <- function(fit, j) {
  stage <- fit$stages[[j]]
  blips <- at_stage(stage$blip, stage)
  best <- best_code(fit, j, blips)
  received <- stage_received(fit, j)
  model <- treatment_model(fit, j)
  concave <- worth_of(fit, j, blips)[, 2] < 0
  report <- function(class, affected, problem, remedy) {
    if (mean(affected) >= 0.05) {
      warn_pats(class, paste0(at(j), "for ", show_percent(mean(affected)), " of patients ", problem), remedy)
    }
  }
  report(
    "dose_curve", !concave,
    paste0(
      "the curve in ", backticked(stage$name), " is not ", if (fit$options$maximize) "concave" else "convex",
      ", so their best dose is just the better end of the range."
    ),
    "Try `dose(curvature = ~1)`, or compare a few doses as arms."
  )
  report(
    "dose_range", concave & best %in% stage$range,
    paste0("the best ", backticked(stage$name), " sits at an end of its range, ", show_range(stage$range), "."),
    "The curve still improves there, so `range` sets their dose, not the data."
  )
  report(
    "dose_support", abs(best - model$fitted) > 2.58 * model$scale | best < min(received) | best > max(received),
    paste0("the best ", backticked(stage$name), " is outside the doses that similar patients got."),
    "It is extrapolated from the parabola. Narrow `range` to the doses that are used."
  )
  if (weighs_by_density(fit)) {
    report_dose_weights(equation_weights(fit, j), stage, j)
  }
}

report_dose_weights <- function(weights, stage, j) {
  if (effective_size(weights) < length(weights) / 4) {
    warn_pats(
      "dose_weights",
      paste0(
        at(j, "treatment"), "a few patients dominate the weights of ", backticked(stage$name), ": ",
        show_count(length(weights)), " count as ", show_count(round(effective_size(weights))),
        ", and the heaviest has ", show_percent(max(weights) / sum(weights)),
        " of the weight. Estimates and intervals are unreliable."
      ),
      "`pats_ce_gest()` needs no such weights. Check also for doses that were mistyped."
    )
  }
}
