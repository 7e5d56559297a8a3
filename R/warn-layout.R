# Warnings about a fit of visits. The generics are in object-layout-generics.R.

#' @export
with_layout_advice.default <- function(study, code) {
  code
}

# Runs `code`, adding to what is said of a stage with too few patients.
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

# The rounds can end by going to and fro between rules that are nearly the same.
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

# The variances allow for the rule's effect on its own estimates, as a slope. That will not do for a steep one.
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

# Says so once: a treatment that is not really decided afresh, or else models that forget the last one.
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
  last <- paste0("previous(", stage$label, ")")
  if (length(changed) >= 20 && !any(changed)) {
    warn_pats(
      "carry_over", locate(where, " never changes within a patient, yet is fitted as if it were decided at every visit."),
      "If it was decided once, fit each patient's first row, without `visits`."
    )
  } else if (sum(treated) >= 20 && !any(changed[treated])) {
    warn_pats(
      "carry_over", locate(where, " never stops once it has started, yet is fitted as if it could."),
      paste0("If the decision is when to start, set `eligible = ~ ", last, " == ", show_values(stage$levels[1]), "`.")
    )
  } else if (abs(z_score(as.double(joined("score")))) > 4) {
    warn_pats(
      "carry_over", locate(where, " depends on the last visit's, which no model has. It confounds the effects."),
      paste0("Add `", last, "` to `treatment` and `treatment_free`.")
    )
  }
}

# For some of a stage's decisions that follow a visit: whether that was `treated`, whether they `changed` it,
# and their `score` for adding it to the treatment model, if the outcome's lacks it too.
carried_over <- function(fit, j) {
  stage <- fit$stages[[j]]
  before <- column_at_stage(fit$layout$by_row$before, fit, j)
  rows <- tested_rows(!is.na(before) & before > 0, 5000)
  last <- fit$columns[[stage$name]][before[rows]]
  rows <- rows[!is.na(last)]
  last <- match(as.character(last[!is.na(last)]), as.character(stage$levels), 1) - 1
  received <- stage_received(fit, j)[rows]
  among <- if (is.null(stage$eligible)) rows else which(stage$eligible)[rows]
  unexplained <- function(model) {
    design <- as_matrix(lapply(model_columns(fit, j, model), `[`, among), length(rows))
    qr.resid(qr(cbind(1, design)), as.double(last > 0))
  }
  forgotten <- length(rows) > 0 && max(abs(unexplained("treatment_free"))) > 1e-6
  untreated <- treatment_probability(stage, list(fitted = take_rows(stage$propensity, among)), 0 * received)
  score <- if (forgotten) ((received == 0) - untreated) * round(unexplained("treatment"), 9)
  list(treated = last > 0, changed = last != received, score = score)
}
