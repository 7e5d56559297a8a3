# Warnings about a best dose that the data do not support, and about the few patients who may dominate its estimate.

#' @export
report_treatment.pats_dose <- function(fit, j) {
  stage <- fit$stages[[j]]
  blips <- at_stage(stage$blip, stage)
  best <- best_code(fit, j, blips)
  concave <- net_blips(fit, j, blips)[, 2] < 0
  report <- function(class, affected, problem, remedy) {
    if (mean(affected) >= 0.05) {
      share <- paste0(show_percent(mean(affected)), " of ", row_noun(fit), "s ")
      warn_pats(class, locate(at(j), "for ", share, problem), remedy)
    }
  }
  report(
    "dose_curve", !concave,
    paste0(
      "the curve in ", backticked(stage$name), " is not ", if (fit$options$maximize) "concave" else "convex",
      ", so their best dose is just the better end of the range."
    ),
    c(
      if (length(blip_designs(fit, j, "blip")[[2]]) > 1) "Try `curvature = ~1` in `dose()`.",
      "Check `maximize`, or compare a few doses as arms."
    )
  )
  report(
    "dose_range", concave & best %in% coded_range(stage),
    paste0("the best ", backticked(stage$name), " sits at an end of its range, ", show_range(stage$range), "."),
    "The curve still improves there, so `range` sets their dose, not the data."
  )
  report(
    "dose_support", beyond_doses(fit, j, best) | unlike_doses(fit, j, best),
    paste0("the best ", backticked(stage$name), " is outside the doses that similar patients got."),
    paste0(
      "It is extrapolated from the parabola. Narrow `range` to the doses that are used: nine in ten are ",
      show_range(signif(decode_treatment(stage, stats::quantile(stage_received(fit, j), c(0.05, 0.95))), 3)), "."
    )
  )
  if (weighs_by_density(fit, j)) {
    report_dose_weights(fit, j)
  } else if (!is.null(stage$truncate)) {
    report_idle("truncate", fit_features(fit), j)
  }
  report_parabola(fit, j)
  report_dose_model(fit, j)
}

report_dose_weights <- function(fit, j) {
  stage <- fit$stages[[j]]
  weights <- equation_weights(fit, j)
  if (effective_size(weights) < length(weights) / 4) {
    warn_pats(
      "dose_weights",
      locate(
        at(j, "treatment"), "a few patients dominate the weights of ", backticked(stage$name), ": ",
        show_count(length(weights)), " weights have an effective sample size of ",
        show_count(round(effective_size(weights))), ", and ",
        heaviest_rows(weights, column_at_stage(long_rows(fit), fit, j)),
        " of the weight. Estimates and intervals are unreliable."
      ),
      c(
        heavy_dose_advice(stage$truncate),
        if (skewness(stage_received(fit, j) - treatment_model(fit, j)$fitted) > 0.5) {
          scale_advice(fit, j, "Since the doses are skewed")
        },
        if (fit$options$reduction != "iptw" && !contradicts_normal(fit, j, further_terms(fit, j))) {
          "G-estimation needs no such weights, and the data do not contradict its model of the dose."
        }
      )
    )
  }
}

#' @export
df_note.pats_dose <- function(fit, j) {
  df <- curvature_df(fit, j)
  if (df >= min(30, residual_df(fit))) {
    return(NULL)
  }
  stage <- fit$stages[[j]]
  shares <- curvature_shares(fit, j)
  paste0(
    "The degrees of freedom are few (", df, ") because the curve in ", backticked(stage$name),
    " rests on a few patients with extreme doses", if (weighs_by_density(fit, j)) " or large weights", ": ",
    heaviest_rows(shares, column_at_stage(long_rows(fit), fit, j)), " of the curvature's variance."
  )
}
