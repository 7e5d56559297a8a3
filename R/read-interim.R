# A measurement taken after some patients left must not cost the fit those patients.

# For each variable of a formula that is ever missing, where it is.
missing_by_variable <- function(terms, study) {
  gaps <- list()
  for (variable in term_variables(terms)) {
    for (name in intersect(symbols_in(variable), names(Filter(anyNA, study$columns)))) {
      gaps[[name]] <- (gaps[[name]] %||% FALSE) | is.na(missing_in_term(variable, name, study, terms))
    }
  }
  gaps
}

is_recorded <- function(terms, study) {
  !Reduce(`|`, missing_by_variable(terms, study), logical(length(study$rows)))
}

# An interim measurement shows itself by being missing for those who left, far more than by chance.
check_keeps_leavers <- function(j, study, censoring) {
  decision <- study$decisions[[j]]
  here <- decision$attended > 0 & !is.na(decision$treatment$value) & Reduce(`&`, lapply(decision$terms, is_recorded, study))
  left <- study$reached[here] == j
  gaps <- lapply(missing_by_variable(decision$censoring, study), `[`, here)
  interim <- Filter(function(gap) {
    any(gap) && (all(left[gap]) || stats::pbinom(sum(left[gap]) - 1, sum(gap), mean(left), lower.tail = FALSE) < 0.001)
  }, gaps)
  if (length(interim) > 0) {
    maker <- if (is_augmented(censoring)) "dropout_augmented" else "dropout_weights"
    stop_pats(
      "interim",
      locate(
        at_censoring(study, j), "its formula would delete ", sum(Reduce(`|`, interim) & left), " of the ",
        show_count(sum(left), "patient"), " who left, since they lack ", show_names(names(interim), last = "or"), "."
      ),
      c(
        paste0("Give a formula for each visit: `", maker, "(", formulas_by_visit(study, j, interim), ")`."),
        "If it was measured before the treatment, impute it, or leave those rows out with `subset`."
      )
    )
  }
}

# The fit's formulas as text, with the terms of stage `j` entering as the `gaps` in their variables grow.
formulas_by_visit <- function(study, j, gaps) {
  as_text <- function(labels) paste("~", if (length(labels) == 0) "1" else paste(labels, collapse = " + "))
  as_list <- function(entries) if (length(entries) > 1) paste0("list(", toString(entries), ")") else entries
  stages <- lapply(study$decisions, function(decision) lapply(c(list(decision$censoring), decision$interim), attr, "term.labels"))
  labels <- stages[[j]][[1]]
  lacking <- vapply(labels, function(label) max(0, vapply(gaps, sum, 0)[symbols_in(str2lang(label))], na.rm = TRUE), 0)
  stages[[j]] <- c(lapply(sort(unique(c(0, lacking))), function(most) labels[lacking <= most]), stages[[j]][-1])
  as_list(vapply(stages, function(visits) as_list(vapply(visits, as_text, character(1))), character(1)))
}

#' @export
check_follow_up.pats_dropout <- function(study, censoring) {
  lapply(seq_along(study$decisions), check_keeps_leavers, study = study, censoring = censoring)
}
