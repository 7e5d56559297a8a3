# Checks the patient and visit labels of long data, and names visits in messages.

check_patient_labels <- function(layout, where) {
  id <- layout$by_row$id
  nameless <- if (anyNA(id) || is_text(id)) which(is.na(id) | id %in% "")
  if (length(nameless) > 0) {
    problem <- locate(where, backticked(layout$labels[[1]]), " is missing in ", show_rows(nameless), ".")
    stop_pats("visits", problem, "Fill in the patient of those rows, or remove them from `data`.")
  }
  check_distinct_labels(id, layout$labels[[1]], where, "patients")
}

check_visit_labels <- function(layout, where) {
  visit <- layout$by_row$visit
  label <- backticked(layout$labels[[2]])
  remedy <- "Make it numbers, dates with `as.Date(format =)`, or an ordered factor with its `levels` in order of time."
  if (is_text(visit) && !is.ordered(visit)) {
    stop_pats("visits", locate(where, label, " is text, which may not sort in order of time."), remedy)
  }
  if (is.ordered(visit) && sorted_as_text(levels(visit))) {
    problem <- locate(
      where, "the levels of ", label, " are in alphabetical order, which may not be their order in time: "
    )
    warn_pats("visits", paste0(problem, show_values(levels(visit)), "."), remedy)
  }
  refuse_visits(
    layout, if (anyNA(visit)) which(is.na(visit)), where, paste(label, "is missing"),
    "Fill in the visit of those rows, or remove them from `data`."
  )
  # Without a format, as.Date() reads "31/01/2021" as a day of the year 31.
  refuse_visits(
    layout, if (inherits(visit, c("Date", "POSIXct"))) which(as.Date(visit) < as.Date("1000-01-01")), where,
    paste(label, "is before the year 1000"),
    "A day or month was probably read as the year. Give `as.Date()` a `format`, such as \"%d/%m/%Y\"."
  )
}

# Whether levels are in alphabetical order, the default of ordered(), although the numbers in them suggest another, as
# in "V1", "V10", "V2". Dates in alphabetical order count too, unless they begin with the year.
sorted_as_text <- function(levels) {
  if (length(levels) < 2 || !all(validEnc(levels)) || is.unsorted(levels, na.rm = TRUE)) {
    return(FALSE)
  }
  if (all(looks_like_date(levels))) {
    return(!all(grepl("^[0-9]{4}", levels)))
  }
  numbered <- grep("^[^0-9]*[0-9]+[^0-9]*$", levels, value = TRUE)
  any(tapply(as.numeric(gsub("[^0-9]", "", numbered)), gsub("[0-9]", "", numbered), is.unsorted))
}

# Names some `rows` for a message, as in "patient 7 at visit 3", once for each patient.
name_visits <- function(layout, rows, visit = TRUE) {
  labels <- lapply(layout$by_row[c("id", "visit")], `[`, rows)
  labels <- lapply(labels, `[`, !duplicated(labels$id))
  shown <- seq_len(min(3, length(labels$id)))
  each <- function(x) vapply(shown, function(k) if (is.numeric(x)) show_number(x[k]) else show_values(x[k]), "")
  named <- paste0("patient ", each(labels$id), if (visit) paste(" at", layout$labels[2], each(labels$visit)))
  listing(c(named, if (length(labels$id) > 3) paste(show_count(length(labels$id) - 3), "more")))
}

refuse_visits <- function(layout, rows, where, problem, remedy, visit = TRUE) {
  if (length(rows) > 0) {
    stop_pats("visits", locate(where, problem, " for ", name_visits(layout, rows, visit), "."), remedy)
  }
}
