# Warnings about a best dose that the data do not support.

report_dose <- function(fit, j) {
  stage <- fit$stages[[j]]
  blips <- at_stage(stage$blip, stage)
  best <- best_code(fit, j, blips)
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
    "dose_support", beyond_doses(fit, j, best) | unlike_doses(fit, j, best),
    paste0("the best ", backticked(stage$name), " is outside the doses that similar patients got."),
    "It is extrapolated from the parabola. Narrow `range` to the doses that are used."
  )
  if (weighs_by_density(fit)) {
    report_dose_weights(equation_weights(fit, j), stage, j)
  }
}

# Whether coded doses lie more than a tenth of a standard deviation past every dose received.
beyond_doses <- function(fit, j, codes) {
  received <- stage_received(fit, j)
  pmax(codes - max(received), min(received) - codes) > 0.1 * stats::sd(received)
}

unlike_doses <- function(fit, j, codes) {
  model <- treatment_model(fit, j)
  abs(codes - model$fitted) > 2.58 * model$scale
}

# One dose far past the data is enough to move a value.
check_given_doses <- function(fit, j, codes, where) {
  stage <- fit$stages[[j]]
  if (!all(is.finite(codes))) {
    stop_off_scale(stage$scale, paste(where, "gives"), "Give doses that the scale can take.")
  }
  beyond <- beyond_doses(fit, j, codes)
  outside <- beyond | unlike_doses(fit, j, codes)
  if (any(beyond) || mean(outside) >= 0.05) {
    shown <- function(x) show_range(unique(signif(kind_of(stage)$decode(stage, range(x)), 4)))
    warn_pats(
      "dose_support",
      paste0(
        where, " gives ", show_count(sum(outside)), " of ", show_count(length(codes), "patient"), " a ",
        backticked(stage$name), " of ", shown(codes[outside]), ", outside the doses that ",
        if (any(beyond)) paste0("were given, ", shown(stage_received(fit, j)), ".") else "similar patients got."
      ),
      "Its value is extrapolated from the parabola. Check the rule's units, and keep it to the doses that are used."
    )
  }
}

dose_df_note <- function(fit, j) {
  df <- curvature_df(fit, j)
  if (df >= min(30, residual_df(fit))) {
    return(NULL)
  }
  stage <- fit$stages[[j]]
  shares <- curvature_shares(fit, j)
  paste0(
    "The degrees of freedom are few (", df, ") because the curve in ", backticked(stage$name),
    " rests on a few patients with extreme doses", if (weighs_by_density(fit)) " or large weights", ": ",
    heaviest_rows(shares, at_stage(fit$rows, stage)), " of the curvature's variance."
  )
}

# Names the fewest rows, up to five, that hold half of the weights.
heaviest_rows <- function(weights, rows) {
  heavy <- utils::head(order(-weights), 5)
  held <- cumsum(weights[heavy]) / sum(weights)
  count <- min(sum(held < 0.5) + 1, length(heavy))
  paste(show_rows(rows[heavy[seq_len(count)]]), if (count == 1) "holds" else "hold", show_percent(held[count]))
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
