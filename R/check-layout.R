# Recognises data that are not laid out as one row a patient, and a data frame
# in the place of the outcome.

check_not_data <- function(outcome) {
  if (is.data.frame(outcome) && length(outcome) > 1) {
    stop_pats(
      "argument", "The data came first, where `outcome` belongs.",
      "Name it: `data = d`, or in a pipe `d |> pats_ce_dwols(Y, ..., data = _)`."
    )
  }
}

reshape_advice <- paste(
  "pats needs one row for each patient, and a column for each stage's variables.",
  "Reshape the data to wide, with `reshape()` or `tidyr::pivot_wider()`."
)

# The columns that name the patient and the visit, if each patient has a row a visit.
long_format_columns <- function(data, rows = NULL) {
  named <- function(pattern) grep(pattern, names(data), ignore.case = TRUE, perl = TRUE, value = TRUE, useBytes = TRUE)
  # A long pattern takes longer to compile than a small fit to solve.
  if (length(named("id$|^patient$|^subject$")) == 0) {
    return(NULL)
  }
  ids <- named("^((patient|pat|pt|subject|subj|usubj|person|participant|record|p)[._ ]?)?id$|^(patient|subject)$")
  visits <- named("^(stage|a?visit|wave|period|phase|time|occasion|week|month|etype)([._ ]?n.*)?$")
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

# For a column such as `A2`, which long data hold as `A`.
long_format_advice <- function(name, data) {
  stem <- sub("[._]?[0-9]+$", "", name)
  if (stem != name && stem %in% names(data) && !is.null(long_format_columns(data))) reshape_advice
}

check_not_long <- function(study, data) {
  found <- if (is.null(study$cluster)) long_format_columns(data, unique(study$rows))
  if (!is.null(found)) {
    warn_pats(
      "long_format",
      paste0(
        "`data` looks long: each ", backticked(found[1]), " has a row for each ", backticked(found[2]),
        ". The rows are fitted as different patients."
      ),
      c(reshape_advice, paste0("If the rows are meant, pass ", backticked(found[1]), " as `cluster`."))
    )
  }
}
