# How the data's rows make up patients and stages. A study and its fit have a `layout`, of one of these S3 classes:
#
# * `pats_wide`: a row for each patient, with each stage's variables in columns of their own.
# * `pats_staged`: a row for each visit, and a stage for each of a patient's visits. The fit has a row for each
#   patient, but its `columns` stay long.
# * `pats_shared`: a row for each visit, and one blip and rule for them all. The fit has one stage, whose rows are
#   visits.
# * `pats_each`: the same, with an outcome at each visit. The fit is that of one stage with the patient as cluster.
#
# All but the first inherit from `pats_long`, and the last two from `pats_stacked` too. Only the files about layouts
# look inside one; the others ask below.

layout_classes <- list(
  wide = "pats_wide", staged = c("pats_staged", "pats_long"), shared = c("pats_shared", "pats_stacked", "pats_long"),
  each = c("pats_each", "pats_stacked", "pats_long")
)

# A wide layout has no fields. A long one has these, from read_layout():
#
# total            how a patient's outcome comes from their visits', or NULL
# id, visit        formulas that find the patient and the visit in later data
# labels, columns  their names, and the data's columns that they use
# by_row           for each row: its `id` and `visit`; its `place` once sorted; the row that came `before`, or 0; and
#                  while the data are read, whether it is `in_follow_up` and its patient has `dropped_out`, and its
#                  own `outcome` if those are summed or averaged
# order            the rows, sorted by patient and visit
# first, patient   for each row: whether it is its patient's first, and that patient's number
# previous         for each previous() in the formulas, a formula that works it out
# counting         whether the outcome is `Surv(start, stop, event)`
# opening          in a fit: the visit that everyone's first row is, if there is one
#
# A staged layout also has:
#
# index, rows      each patient's long row at each stage, and each long row's number in the data
# schedule         each stage's visit, if that is the same for everyone
# formulas         the terms as they were written, before each stage lost its constant ones
#
# A stacked layout also has `units`, each row's resampling unit counted from 0, and `clustered`, whether those are
# clusters of patients. A shared one has:
#
# cycle, feedback   once solved: the coefficients in the last rounds, and how the rule moves its own estimates
# drift             once solved: the test of whether the blip changes over the visits; see with_layout_tests()
new_layout <- function(kind, ...) {
  `class<-`(list(...), layout_classes[[kind]] %||% stop_internal("a layout of unknown kind"))
}

## Rows. `x` is a study or a fit.

# For each value in one of its `columns`, the row of the data that it came from.
long_rows <- function(x) {
  x$layout$rows %||% x$rows
}

# For each of its rows, where that patient's values at stage `j` are in its `columns`; NULL if in the same row.
stage_index <- function(x, j) {
  index <- x$layout$index
  if (!is.null(index)) index[, j]
}

# The positions in its `columns` of the `eligible` rows at stage `j`; NULL for all.
eligible_index <- function(x, j, eligible) {
  index <- stage_index(x, j)
  if (is.null(index)) eligible else take_rows(index, eligible)
}

# The values in one of a fit's `columns` that belong to the patients who have a decision at a stage.
column_at_stage <- function(values, fit, j) {
  take_rows(values, eligible_index(fit, j, fit$stages[[j]]$eligible))
}

# The study, with the `columns` that its patients had at stage `j`.
study_at_stage <- function(study, j) {
  study$columns <- lapply(study$columns, take_rows, stage_index(study, j))
  study
}

# Repeats a value for each of the fit's rows so that it lines up with the fit's `columns`.
by_long_row <- function(values, fit) {
  take_rows(values, if (!is.null(fit$layout$index)) fit$layout$patient)
}

# The layout of some of the rows.
layout_on_rows <- function(layout, rows) UseMethod("layout_on_rows")

#' @export
layout_on_rows.pats_wide <- function(layout, rows) {
  layout
}

#' @export
layout_on_rows.pats_long <- function(layout, rows) {
  layout$by_row <- lapply(layout$by_row, `[`, rows)
  arranged(layout)
}

## Patients and units

# Each row's patient, by number; NULL if every row is a patient.
row_patients <- function(x) UseMethod("row_patients", x$layout)

#' @export
row_patients.default <- function(x) {
  NULL
}

#' @export
row_patients.pats_stacked <- function(x) {
  x$layout$patient
}

# Marks one row for each patient, if a patient's rows share their outcome; NULL if every row has its own.
patient_rows <- function(x) {
  if (inherits(x$layout, "pats_shared")) x$layout$first
}

patient_count <- function(fit) {
  if (is.null(row_patients(fit))) length(fit$rows) else sum(fit$layout$first)
}

# What a row of the fit is.
row_noun <- function(fit) {
  if (is.null(row_patients(fit))) "patient" else "visit"
}

# Each row's resampling unit, counted from 0; NULL if every row is its own.
cluster_numbers <- function(study) {
  study$layout$units %||% if (!is.null(study$cluster)) group_numbers(list(study$cluster), length(study$rows)) - 1
}

# Whether the units, whose numbers are in `cluster`, are clusters of patients.
is_clustered <- function(x, cluster = cluster_index(x)) {
  !is.null(cluster) && !isFALSE(x$layout$clustered)
}

# What an interval rests on: each row's `unit` if rows share them, and its `noun`.
# Under ten clusters in all have a warning of their own, so then the patients are counted.
thin_units <- function(x, cluster = cluster_index(x)) {
  if (is_clustered(x, cluster) && max(cluster) >= 9) {
    list(unit = cluster + 1, noun = "cluster")
  } else {
    list(unit = row_patients(x), noun = "patient")
  }
}

# The data's columns that label the patients.
id_columns <- function(x) {
  all.vars(x$layout$id)
}

## Stages

# The stages whose rule bears on an earlier decision.
later_stages <- function(fit) UseMethod("later_stages", fit$layout)

#' @export
later_stages.default <- function(fit) {
  seq_along(fit$stages)[-1]
}

#' @export
later_stages.pats_shared <- function(fit) {
  1
}

# The stages as the user wrote them. With visits there is one.
written_stages <- function(fit) {
  written <- fit$layout$formulas
  if (is.null(written)) fit$stages else list(replace(fit$stages[[1]], "terms", written["terms"]))
}

# The same for the terms of their models of censoring.
written_censoring <- function(fit) {
  fit$layout$formulas["censoring"] %||% fit$censoring$terms
}

# The layout's entry among the features of object-compatibility.R; NULL if it has none.
layout_feature <- function(x) {
  if (inherits(x$layout, "pats_shared")) "shared"
}

## The rows of a long layout

# Adds the `order` of the rows, and for each whether it is its patient's `first`, and that `patient`'s number.
arranged <- function(layout, order = base::order(layout$by_row$place)) {
  id <- sorted(as.vector(unclass(layout$by_row$id)), order)
  first <- id != shifted(id)
  first[min(1, length(first))] <- TRUE
  replace(layout, c("order", "first", "patient"), list(order, unsorted(first, order), unsorted(cumsum(first), order)))
}

# Rows that are in order already are not copied.
sorted <- function(x, order) {
  if (is.unsorted(order)) x[order] else x
}

unsorted <- function(x, order) {
  if (is.unsorted(order)) replace(x, order, x) else x
}

# Each value's predecessor; the first has itself.
shifted <- function(x) {
  rep_len(c(x[1], x), length(x))
}

# Each patient's first row, and their last.
first_rows <- function(layout) {
  layout$order[sorted(layout$first, layout$order)]
}

last_rows <- function(layout) {
  layout$order[c(layout$first[layout$order][-1], TRUE)]
}

# For each row, how many of its patient's rows up to it are `counted`.
running_count <- function(layout, counted = TRUE) {
  counted <- rep_len(counted, length(layout$order))[layout$order]
  total <- cumsum(counted)
  unsorted(total, layout$order) - (total - counted)[layout$first[layout$order]][layout$patient]
}
