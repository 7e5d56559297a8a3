# The parts of building that depend on the data's layout. The generics are in object-layout-generics.R.

#' @export
layout_outcome.default <- function(study, censoring) {
  follow_up_outcome(study, censoring)
}

#' @export
layout_intervals.default <- function(study, censoring, codings) {
  follow_up_intervals(study, censoring, codings)
}

# Stages that share a treatment's column need coefficients of different names.
#' @export
coefficient_suffix.default <- function(study, j) {
  if (j > 1 && duplicated(treatment_names(study))[j]) paste0(".stage", j)
}

#' @export
coefficient_suffix.pats_staged <- function(study, j) {
  paste0(".stage", j)
}

#' @export
skip_advice.default <- function(study) {
  "Check the condition, or leave the stage out."
}

#' @export
skip_advice.pats_staged <- function(study) {
  "Check the condition, or leave that visit out with `subset`; `previous()` will still see it."
}

#' @export
layout_input.default <- function(study) {
  NULL
}

#' @export
layout_input.pats_shared <- function(study) {
  list(order = study$layout$order - 1, first = study$layout$first + 0)
}

#' @export
fitted_layout.pats_wide <- function(study) {
  study$layout
}

# `before` points to each row's previous visit. In a study it is a row of the data, and in a fit one of the fit's rows.
#' @export
fitted_layout.pats_long <- function(study) {
  layout <- study$layout
  before <- layout$by_row$before
  if (length(before) < study$data_rows || is.unsorted(long_rows(study))) {
    before <- match(before, c(0, long_rows(study))) - 1
  }
  opening <- unique(layout$by_row$visit[layout$by_row$before == 0])
  layout$by_row <- c(layout$by_row[c("id", "visit")], list(before = before))
  layout$opening <- if (length(opening) == 1) opening
  layout
}

#' @export
fitted_layout.pats_stacked <- function(study) {
  layout <- NextMethod()
  layout$units <- NULL
  layout
}

# The core solves a shared rule by iteration. This keeps the `cycle` and `feedback` that it reports; see new_layout().
with_rounds <- function(fit, estimate) {
  if (!is.null(estimate$cycle)) {
    fit$layout[c("cycle", "feedback")] <- estimate[c("cycle", "feedback")]
  }
  fit
}
