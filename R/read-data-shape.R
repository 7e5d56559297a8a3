# Detects data that seem to have several rows for each patient, and a data frame passed in place of the outcome.

check_not_data <- function(outcome) {
  if (is.data.frame(outcome) && length(outcome) > 1) {
    stop_pats(
      "argument", "The data came first, where `outcome` belongs.",
      "Name it: `data = d`, or in a pipe `d |> pats_ce_dwols(Y, ..., data = _)`."
    )
  }
}

# `found` has the names of the patient and visit columns, or of the patient column alone, if they were detected.
visits_advice <- function(found = NULL) {
  columns <- vapply(
    replace(c("id", "visit"), seq_along(found), found), function(x) deparse1(as.symbol(x), backtick = TRUE), ""
  )
  paste0(
    "If the data have a row for each visit, give one set of formulas and `visits = by_visit(", toString(columns), ")`."
  )
}

columns_named <- function(data, pattern) {
  grep(pattern, names(data), ignore.case = TRUE, perl = TRUE, value = TRUE, useBytes = TRUE)
}

patient_columns <- function(data) {
  # A short pattern screens the names first, since compiling the long one takes longer than solving a small fit.
  if (length(columns_named(data, "id$|^patient$|^subject$|^pat(no|num)$")) > 0) {
    kinds <- "patient|pat|pt|subject|subj|usubj|person|participant|record|p"
    columns_named(data, paste0("^((", kinds, ")[._ ]?)?id$|^(patient|subject|patno|patnum)$"))
  }
}

# The name of an identifier column whose repeated values are the same patient; NULL if there is none. Identifiers also
# repeat when each site numbers its own patients, so some other column (a trait) must be constant within each value.
repeated_patient <- function(data, rows) {
  Find(function(name) {
    id <- if (is.atomic(data[[name]])) take_rows(data[[name]], rows)
    first <- match(id, id, incomparables = NA)
    repeats <- which(first != seq_along(first))
    is_trait <- function(x) {
      x <- if (is.atomic(x) && !is.matrix(x)) x[rows]
      identical(x[repeats], x[first[repeats]]) && length(unique(x)) > 1 && max(tabulate(match(x, x))) < 0.95 * length(x)
    }
    length(repeats) >= max(10, 0.05 * length(id)) && !is.null(Find(is_trait, data[names(data) != name]))
  }, patient_columns(data))
}

# The names of the patient and visit columns, if the data seem to have a row for each patient and visit; else NULL.
long_format_columns <- function(data, rows = NULL) {
  ids <- patient_columns(data)
  pattern <- "^(stage|a?visit|wave|period|phase|time|occasion|week|month|etype)([._ ]?n.*)?$"
  visits <- if (length(ids) > 0) columns_named(data, pattern)
  column <- function(name) if (is.atomic(data[[name]])) take_rows(data[[name]], rows)
  for (id in ids) {
    for (visit in visits) {
      if (is_long_format(column(id), column(visit))) {
        return(c(id, visit))
      }
    }
  }
}

is_long_format <- function(id, visit) {
  length(id) > 0 && length(visit) == length(id) && mean(duplicated(id)) >= 0.25 && length(unique(visit)) <= 20 &&
    !anyDuplicated(group_numbers(list(id, visit), length(id)))
}

# Advice for when a column such as `A2` is not found, and the data are long and have a column `A`.
long_format_advice <- function(name, data) {
  stem <- sub("[._]?[0-9]+$", "", name)
  found <- if (stem != name && stem %in% names(data)) long_format_columns(data)
  if (!is.null(found)) visits_advice(found)
}

check_not_long <- function(study, data) {
  rows <- if (is.null(study$cluster) && length(patient_columns(data)) > 0) unique(study$rows)
  found <- if (!is.null(rows)) long_format_columns(data, rows) %||% repeated_patient(data, rows)
  if (!is.null(found)) {
    evidence <- if (length(found) == 2) {
      paste0("each ", backticked(found[1]), " has a row for each ", backticked(found[2]))
    } else {
      paste0(
        "its ", show_count(length(rows)), " rows repeat ", show_count(length(unique(data[[found]][rows]))),
        " values of ",
        backticked(found)
      )
    }
    warn_pats(
      "long_format",
      paste0("`data` seems to be in long format: ", evidence, ". The rows are fitted as different patients."),
      c(visits_advice(found), paste0("To analyse each row as it is, pass ", backticked(found[1]), " as `cluster`."))
    )
  }
}
