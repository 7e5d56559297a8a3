# Warnings about a treatment that is carried over from visit to visit.

# Says so once: a treatment that is not really decided afresh, or else models that forget the last one.
report_carry_over <- function(fit) {
  if (is.null(fit$visits) || any(kinds_are(fit$stages, "continuous"))) {
    return(invisible())
  }
  parts <- lapply(seq_along(fit$stages), carried_over, fit = fit)
  joined <- function(name) unlist(lapply(parts, `[[`, name))
  changed <- joined("changed")
  treated <- joined("treated")
  stage <- fit$stages[[1]]
  where <- paste0(at(NULL, "treatment"), backticked(stage$name))
  last <- paste0("previous(", stage$label, ")")
  if (length(changed) >= 20 && !any(changed)) {
    warn_pats(
      "carry_over", paste(where, "never changes within a patient, yet is fitted as if it were decided at every visit."),
      "If it was decided once, fit each patient's first row, without `visits`."
    )
  } else if (sum(treated) >= 20 && !any(changed[treated])) {
    warn_pats(
      "carry_over", paste(where, "never stops once it has started, yet is fitted as if it could."),
      paste0("If the decision is when to start, set `eligible = ~ ", last, " == ", show_values(stage$levels[1]), "`.")
    )
  } else if (abs(z_score(as.double(joined("score")))) > 4) {
    warn_pats(
      "carry_over", paste(where, "depends on the last visit's, which no model has. It confounds the effects."),
      paste0("Add `", last, "` to `treatment` and `treatment_free`.")
    )
  }
}

# For some of a stage's decisions that follow a visit: whether that was `treated`, whether they `changed` it,
# and their `score` for adding it to the treatment model, if the outcome's lacks it too.
carried_over <- function(fit, j) {
  stage <- fit$stages[[j]]
  before <- at_visit(fit$visits$by_row$before, fit, j)
  rows <- tested_rows(!is.na(before) & before > 0, 5000)
  last <- fit$columns[[stage$name]][before[rows]]
  rows <- rows[!is.na(last)]
  last <- match(as.character(last[!is.na(last)]), as.character(stage$levels), 1) - 1
  received <- stage_received(fit, j)[rows]
  among <- if (is.null(stage$eligible)) rows else which(stage$eligible)[rows]
  unexplained <- function(model) {
    design <- as_matrix(lapply(fit$input$stages[[j]][[model]], `[`, among), length(rows))
    qr.resid(qr(cbind(1, design)), as.double(last > 0))
  }
  forgotten <- length(rows) > 0 && max(abs(unexplained("treatment_free"))) > 1e-6
  untreated <- kind_of(stage)$chance(list(fitted = take_rows(stage$propensity, among)), 0 * received)
  score <- if (forgotten) ((received == 0) - untreated) * round(unexplained("treatment"), 9)
  list(treated = last > 0, changed = last != received, score = score)
}
