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
report_layout.pats_wide <- function(fit, study) {
  invisible()
}

#' @export
report_layout.pats_long <- function(fit, study) {
  report_unmarked_dropout(fit)
  report_carry_over(fit)
  report_noisy_total(fit, study)
}

# A patient whose rows simply stop counts as having completed the study, so a model of drop-out corrects nothing.
report_unmarked_dropout <- function(fit) {
  visits <- tabulate(fit$layout$patient)
  if (inherits(fit$censoring, "pats_dropout") && all(outcome_observed(fit) == 1) && min(visits) < max(visits)) {
    warn_pats(
      "unmarked_dropout",
      locate(
        at(NULL, "censoring"), "no outcome is missing, so nobody counts as having dropped out. Yet ",
        show_count(sum(visits < max(visits)), "patient"), " had fewer than the ", max(visits),
        " visits that others had. If they left early, the estimates and values can be biased."
      ),
      "To mark a drop-out, keep the row of their last visit, with NA as its outcome. If nobody left, omit `censoring`."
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
      "carry_over",
      locate(where, " depends on the previous visit's treatment, which is a confounder that no model adjusts for."),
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
