# A blip that the visits share: one stage, whose rows are visits and whose units are patients.

is_shared <- function(x) {
  isTRUE(x$visits$shared)
}

stacked_study <- function(study, censoring) {
  layout <- study$visits
  first <- first_rows(layout)
  units <- if (is.null(study$cluster)) seq_along(first) else group_numbers(list(study$cluster[first]), length(first))
  if (length(first) < 2) {
    stop_pats("visits", locate(at(NULL, "visits"), "every row is the same patient's."), "Check `id` in `by_visit()`.")
  }
  study$visits[c("units", "clustered")] <- list(units[layout$patient] - 1, !is.null(study$cluster))
  if (!is.null(censoring$horizon)) {
    check_cause(study, censoring)
  }
  study
}

check_shareable <- function(study, options) {
  stage <- study$stages[[1]]
  unshared <- "Fit each visit apart, with `shared = FALSE`."
  plain <- if (identical(options$censoring$type, "dropout")) "`dropout_weights()`" else "`censoring_weights()`"
  refuse <- function(asked, what, remedy = unshared) {
    if (asked) stop_pats("shared", paste0("`shared = TRUE` does not work with ", what, "."), remedy)
  }
  refuse(options$method == "crossfit", "`pats_crossfit()`")
  refuse(
    !options$reduction %in% c("ce", "ats"), method_labels[options$method],
    paste0("Use `pats_ce_", options$solver, "()`, or `shared = FALSE`.")
  )
  refuse(!is.null(stage$treatment$dose), "`dose()`")
  refuse(!is.null(stage$tree), "`rule_tree()`")
  refuse(is_augmented(options$censoring), "augmented follow-up", paste0("Use ", plain, ", with a formula."))
  refuse(isTRUE(options$censoring$uncorrected), "`corrected = FALSE`", "Leave it out.")
  refuse(options$pseudo_outcome == "published", "`pseudo_outcome = \"published\"`", "Leave it out.")
  refuse(!is.null(options$target), "`target`, since later visits depend on the earlier treatments", "Leave it out.")
}

check_unshared <- function(fit, what) {
  if (is_shared(fit)) {
    stop_pats("shared", paste(what, "does not work with `shared = TRUE`."), "Refit with `shared = FALSE`.")
  }
  fit
}

visits_input <- function(study) {
  if (is_shared(study)) list(order = study$visits$order - 1, first = study$visits$first + 0)
}

# What a fit keeps of its study's visits. `before` then counts among the fit's own rows.
fitted_visits <- function(study) {
  layout <- study$visits
  if (is.null(layout)) {
    return(NULL)
  }
  kept <- layout[setdiff(names(layout), c("by_row", "units"))]
  before <- layout$by_row$before
  if (length(before) < study$data_rows || is.unsorted(long_rows(study))) {
    before <- match(before, c(0, long_rows(study))) - 1
  }
  opening <- unique(layout$by_row$visit[layout$by_row$before == 0])
  c(kept, list(
    by_row = c(layout$by_row[c("id", "visit")], list(before = before)), opening = if (length(opening) == 1) opening,
    smooth = is_shared(study)
  ))
}

steepest_feedback <- function(fit) {
  slopes <- fit$visits$feedback$slopes
  if (all(is.finite(slopes))) max(Re(eigen(slopes, only.values = TRUE)$values)) else Inf
}

# The jackknife holds a partial rule's decisions, so its `replicates` lack the feedback that the core's sandwich has.
with_feedback <- function(replicates, fit) {
  if (!is_shared(fit) || fit$options$reduction == "ats" || steepest_feedback(fit) > 0.999) {
    return(replicates)
  }
  own <- fit$visits$feedback
  moved <- backsolve(own$basis, t(replicates) - fit$coefficients)
  t(fit$coefficients + own$basis %*% solve(diag(nrow(moved)) - t(own$slopes), moved))
}

# One row for each patient; NULL if every row is one.
patient_rows <- function(fit) {
  if (is_shared(fit)) fit$visits$first
}

# Whether the units are clusters of patients.
is_clustered <- function(fit) {
  !is.null(cluster_index(fit)) && !isFALSE(fit$visits$clustered)
}

# Of a share for each stage, those that bear on earlier decisions.
later_shares <- function(fit, shares) {
  if (is_shared(fit)) shares else shares[-1]
}

# Keeps what the core says of the rounds in which it solved a shared rule.
with_rounds <- function(fit, estimate) {
  if (!is.null(estimate$cycle)) {
    fit$visits[c("cycle", "feedback")] <- estimate[c("cycle", "feedback")]
  }
  fit
}
