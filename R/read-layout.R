# The parts of reading that depend on the data's layout. The generics are in object-layout-generics.R.

#' @export
rows_to_drop.pats_wide <- function(study, missing, names) {
  list(rows = missing, summary = paste0(show_count(sum(missing)), " of ", show_count(length(missing), "row")))
}

# All of a patient's rows are dropped together, since each visit enters the pseudo-outcomes of the earlier ones.
#' @export
rows_to_drop.pats_long <- function(study, missing, names) {
  layout <- study$layout
  dropped <- layout$patient %in% layout$patient[missing]
  covariates <- intersect(names, names(study$columns))
  present <- paste0("!is.na(", covariates, ")", collapse = " & ")
  list(
    rows = dropped,
    summary = paste0(
      show_count(sum(dropped & layout$first)), " of ", show_count(sum(layout$first), "patient"), " (with all ",
      show_count(sum(dropped)), " of their visits)"
    ),
    hint = c(
      paste0("A value is missing for ", name_visits(layout, which(missing)), "."),
      if (length(covariates) > 0) {
        paste0("To keep their other visits, give `eligible = ~ ", present, "`, joined by `&` to your own condition.")
      }
    )
  )
}

# No other visit depends on this one's values.
#' @export
rows_to_drop.pats_each <- function(study, missing, names) {
  list(rows = missing, summary = paste0(show_count(sum(missing)), " of ", show_count(length(missing), "visit")))
}

#' @export
later_treatments.pats_wide <- function(study) {
  treatment_names(study)[-1]
}

#' @export
later_treatments.pats_long <- function(study) {
  treatment_names(study)
}

#' @export
start_advice.pats_wide <- function(study) {
  later <- seq_along(study$decisions)[-1]
  if (length(later) > 0) paste0(", start = list(NULL, ", toString(paste0("~start", later)), ")")
}

#' @export
start_advice.pats_long <- function(study) {
  if (!study$layout$counting) ", start = ~day"
}

#' @export
later_formula.pats_wide <- function(fit, formula) {
  formula
}

#' @export
later_formula.pats_long <- function(fit, formula) {
  name_previous(formula)
}

#' @export
read_rule_formula.pats_wide <- function(fit, formula, columns, where) {
  list(formula = formula, columns = columns)
}

#' @export
read_rule_formula.pats_long <- function(fit, formula, columns, where) {
  check_own_row(formula[[2]], columns, environment(formula), locate(where, ": "))
  formula <- name_previous(formula)
  list(formula = formula, columns = c(columns, own_previous(fit, formula, columns)))
}

# The outcome, the treatments from stage `j` on, and the variables that only later stages or interim visits use.
#' @export
later_variables.pats_wide <- function(fit, j) {
  uses <- function(stages) {
    terms <- c(unlist(lapply(fit$stages[stages], `[[`, "terms")), fit$censoring$terms[stages])
    unlist(lapply(Filter(Negate(is.null), terms), term_symbols))
  }
  stages <- seq_along(fit$stages)
  treatments <- lapply(fit$stages[stages >= j], function(stage) c(stage$name, all.vars(str2lang(stage$label))))
  interim <- function(stages) unlist(lapply(unlist(fit$censoring$interim[stages]), term_symbols))
  later <- c(uses(stages > j), interim(stages >= j))
  setdiff(
    c(fit$outcome_label, fit$outcome_columns, unlist(treatments), later), c(uses(stages <= j), interim(stages < j))
  )
}

#' @export
later_variables.pats_long <- function(fit, j) {
  c(fit$outcome_label, fit$outcome_columns, fit$stages[[j]]$name, all.vars(str2lang(fit$stages[[j]]$label)))
}

#' @export
fitted_data.pats_wide <- function(fit) {
  columns <- outcome_column(fit)
  for (j in seq_along(fit$stages)) {
    stage <- fit$stages[[j]]
    received <- decode_treatment(stage, pad(stage_received(fit, j), stage$eligible, NA_real_))
    earlier <- columns[[stage$name]]
    if (!is.null(earlier)) {
      received <- replace(received, !stage$eligible, earlier[!stage$eligible])
    }
    columns[[stage$name]] <- received
  }
  columns[names(fit$columns)] <- fit$columns
  as_frame(columns, row_count(fit))
}

#' @export
fitted_data.pats_long <- function(fit) {
  layout <- fit$layout
  labels <- stats::setNames(layout$by_row[c("id", "visit")], layout$labels)
  columns <- c(lapply(outcome_column(fit), by_long_row, fit), labels)
  as_frame(replace(columns, names(fit$columns), fit$columns), length(long_rows(fit)))
}

# The outcome as a named list of one column, with NA in place of the placeholders for unobserved outcomes.
outcome_column <- function(fit) {
  unobserved <- if (has_augmented_form(fit$censoring)) outcome_observed(fit) == 0
  stats::setNames(list(replace(outcome_values(fit), unobserved, NA)), fit$outcome_label)
}

#' @export
resized_rows.pats_wide <- function(fit, data) {
  c(1, seq_len(nrow(data)))
}

#' @export
resized_rows.pats_long <- function(fit, data) {
  layout_in(fit, data, "them")$patient > 1
}

#' @export
arrange_visits.pats_stacked <- function(study, censoring) {
  layout <- study$layout
  first <- first_rows(layout)
  units <- if (is.null(study$cluster)) seq_along(first) else group_numbers(list(study$cluster[first]), length(first))
  if (length(first) < 2) {
    stop_pats("visits", locate(at(NULL, "visits"), "all rows belong to one patient."), "Check `id` in `by_visit()`.")
  }
  study$layout[c("units", "clustered")] <- list(units[layout$patient] - 1, !is.null(study$cluster))
  if (!is.null(censoring$horizon)) {
    check_cause(study, censoring)
  }
  study
}
