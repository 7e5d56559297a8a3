# Warnings about a fit to data with a row for each visit. The generics are in object-layout-generics.R.

#' @export
with_layout_advice.default <- function(study, code) {
  code
}

# Few patients may reach the late visits. This adds advice on pooling them to any error about a later stage, and gives
# it once beside the warnings that an effect rests on few patients.
#' @export
with_layout_advice.pats_staged <- function(study, code) {
  advice <- paste(
    "If too few patients have that visit, `shared = TRUE` in `by_visit()` pools them all,",
    "and `eligible` can leave the late ones to usual care."
  )
  advised <- FALSE
  withCallingHandlers(
    code,
    pats_error = function(e) {
      if (isTRUE(e$stage > 1)) {
        reword_error(e, remedy = c(e$remedy, advice))
      }
    },
    pats_warning_thin = function(w) {
      if (!advised) inform_pats("sparse", advice)
      advised <<- TRUE
    }
  )
}

#' @export
report_layout.pats_wide <- function(fit) {
  invisible()
}

#' @export
report_layout.pats_long <- function(fit) {
  report_carry_over(fit)
}

#' @export
report_layout.pats_shared <- function(fit) {
  report_cycle(fit)
  report_feedback(fit)
  NextMethod()
}

# A shared fit alternates between estimating the blip and updating the rule, and can end in a cycle of rules. That
# matters only if the coefficients differ along the cycle by over a quarter of a standard error.
report_cycle <- function(fit) {
  moved <- apply(fit$layout$cycle, 1, function(x) diff(range(x))) / sqrt(diag(fit$variance$covariance))
  if (any(moved > 0.25, na.rm = TRUE)) {
    warn_pats(
      "cycle",
      paste0(
        "The shared rule does not settle: from round to round, ", backticked(names(fit$coefficients)[which.max(moved)]),
        " moves by ", signif(max(moved, na.rm = TRUE), 2), " standard errors. The last round is reported."
      ),
      "The treatments are close for many visits. Tailor on fewer variables, and use `pats_bootstrap()` for intervals."
    )
  }
}

# The variances allow for the rule's effect on its own estimates by a linear approximation, which is unreliable if that
# effect is strong.
report_feedback <- function(fit) {
  if (steepest_feedback(fit) > 0.5) {
    warn_pats(
      "feedback",
      paste(
        "The shared blip depends strongly on the rule that later visits follow, so another rule may suit the data",
        "as well, and the intervals may be wrong."
      ),
      "Use `pats_bootstrap()`, and compare the rule with its rivals by `pats_value()`."
    )
  }
}

# Gives at most one warning about the previous visit's treatment: that treatment never changes, that it never stops once
# started, or that it depends on the previous treatment and no model adjusts for that.
report_carry_over <- function(fit) {
  if (!all(stages_have_arms(fit))) {
    return(invisible())
  }
  parts <- lapply(seq_along(fit$stages), carried_over, fit = fit)
  joined <- function(name) unlist(lapply(parts, `[[`, name))
  changed <- joined("changed")
  treated <- joined("treated")
  stage <- fit$stages[[1]]
  where <- locate(at(NULL, "treatment"), backticked(stage$name))
  previous <- paste0("previous(", stage$label, ")")
  if (length(changed) >= 20 && !any(changed)) {
    warn_pats(
      "carry_over",
      locate(where, " never changes within a patient, yet is fitted as if it were decided at every visit."),
      "If it was decided once, fit each patient's first row, without `visits`."
    )
  } else if (sum(treated) >= 20 && !any(changed[treated])) {
    warn_pats(
      "carry_over", locate(where, " never stops once it has started, yet is fitted as if it could."),
      paste0(
        "If the decision is when to start, set `eligible = ~ ", previous, " == ", show_values(stage$levels[1]), "`."
      )
    )
  } else if (abs(z_score(as.double(joined("score")))) > 4) {
    warn_pats(
      "carry_over", locate(where, " depends on the last visit's, which no model has. It confounds the effects."),
      paste0("Add `", previous, "` to `treatment` and `treatment_free`.")
    )
  }
}

# For up to 5,000 of a stage's decisions that have a previous visit: whether the patient was `treated` at that visit,
# whether the treatment `changed`, and the `score` for adding the previous treatment to the treatment model. There is no
# score if `treatment_free` already adjusts for the previous treatment.
carried_over <- function(fit, j) {
  stage <- fit$stages[[j]]
  before <- column_at_stage(fit$layout$by_row$before, fit, j)
  rows <- tested_rows(!is.na(before) & before > 0, 5000)
  previous <- fit$columns[[stage$name]][before[rows]]
  rows <- rows[!is.na(previous)]
  previous <- match(as.character(previous[!is.na(previous)]), as.character(stage$levels), 1) - 1
  received <- stage_received(fit, j)[rows]
  fit_rows <- if (is.null(stage$eligible)) rows else which(stage$eligible)[rows]
  unexplained <- function(model) {
    design <- as_matrix(lapply(model_columns(fit, j, model), `[`, fit_rows), length(rows))
    qr.resid(qr(cbind(1, design)), as.double(previous > 0))
  }
  unadjusted <- length(rows) > 0 && max(abs(unexplained("treatment_free"))) > 1e-6
  p_untreated <- treatment_probability(stage, list(fitted = take_rows(stage$propensity, fit_rows)), 0 * received)
  score <- if (unadjusted) ((received == 0) - p_untreated) * round(unexplained("treatment"), 9)
  list(treated = previous > 0, changed = previous != received, score = score)
}
