# Reads long data that are given after the fit: the stage of each row, and the columns that previous() makes.

# The stage of each row of `newdata`.
stages_in <- function(fit, newdata, where = at(NULL, "newdata")) {
  schedule <- fit$layout$schedule
  stage <- if (is.null(schedule)) {
    layout <- layout_in(fit, newdata)
    replace(running_count(layout), running_count(layout, follows_gap(fit, layout)) > 0, NA)
  } else {
    check_has_columns(fit$layout$visit, newdata, "each row's visit, or give a `stage`")
    visit <- eval(fit$layout$visit[[2]], newdata, environment(fit$layout$visit))
    match(as_fitted(visit, schedule, fit$layout$labels[["visit"]], where), schedule)
  }
  beyond <- which(!stage %in% seq_along(fit$stages))
  if (length(beyond) > 0) {
    warn_pats(
      "visits", locate(where, "the fit has no stage for the visit in ", show_rows(beyond), ", so the result is NA."),
      c(
        "Give each patient's rows from their first visit on. A fit with `shared = TRUE` has a rule for any visit.",
        if (is.null(schedule) && anyNA(stage)) new_patients_advice(fit)
      )
    )
  }
  stage
}

check_has_columns <- function(formula, newdata, needs) {
  absent <- Filter(function(name) !exists(name, environment(formula), inherits = FALSE), all.vars(formula))
  absent <- setdiff(absent, names(newdata))
  if (length(absent) > 0) {
    problem <- locate(at(NULL, "newdata"), "it has no column ", show_names(absent, last = "or"), ".")
    stop_pats("unknown_column", problem, paste0("It needs ", needs, "."))
  }
}

layout_in <- function(fit, newdata, needs = "each patient's rows, or give a `stage`") {
  lapply(fit$layout[c("id", "visit")], check_has_columns, newdata, needs)
  read_layout(c(fit$layout[c("id", "visit")], shared = TRUE), newdata, at(NULL, "newdata"))
}

# Marks the rows whose previous visit is known to be absent. If all the fitted patients began at one visit, those are
# the first rows that are later. Otherwise, as with dates, only the fit's own visits of the same patient can tell.
follows_gap <- function(fit, layout) {
  if (!is.null(fit$layout$opening)) {
    return(layout$first & layout$by_row$visit > fit$layout$opening)
  }
  fitted <- fit$layout$by_row
  patient <- match(layout$by_row$id, fitted$id)
  if (all(is.na(patient))) {
    return(logical(length(patient)))
  }
  visit <- as_fitted(layout$by_row$visit, fitted$visit, fit$layout$labels[["visit"]], at(NULL, "newdata"))
  # The new rows are sorted among the fitted ones, each just before any fitted row of the same visit.
  patient <- c(patient, match(fitted$id, fitted$id))
  time <- c(xtfrm(visit), xtfrm(fitted$visit))
  order <- order(patient, time)
  before <- unsorted(shifted(order), order)[seq_along(visit)]
  own <- layout$by_row$before
  absent <- before > length(visit) & patient[before] == patient[seq_along(visit)] &
    (own == 0 | time[before] > time[pmax(own, 1)])
  absent %in% TRUE
}

new_patients_advice <- function(fit) {
  if (is.null(fit$layout$opening)) {
    paste0(
      "The fit has an earlier visit with the same ", backticked(fit$layout$labels[["id"]]), ". If these are other ",
      "patients, give them labels of their own."
    )
  }
}

# Adds to `newdata` any of the `wanted` columns that previous() makes and that it does not have already.
with_previous <- function(fit, newdata, wanted) {
  sources <- fit$layout$previous[setdiff(intersect(wanted, names(fit$layout$previous)), names(newdata))]
  if (length(sources) == 0 || nrow(newdata) == 0) {
    return(with_columns(newdata, lapply(fit$columns[names(sources)], `[`, 0)))
  }
  needs <- paste("each patient's rows, or a column called", show_names(names(sources)))
  layout <- layout_in(fit, newdata, needs)
  lapply(sources, check_has_columns, newdata, needs)
  late <- which(follows_gap(fit, layout))
  if (length(late) > 0) {
    problem <- locate(at(NULL, "newdata"), "no earlier row is given for ", name_visits(layout, late))
    remedy <- c(paste0("It needs ", needs, "."), new_patients_advice(fit))
    warn_pats("visits", paste0(problem, ", so the result is NA."), remedy)
  }
  data <- read_later(fit, newdata[intersect(names(newdata), unlist(lapply(sources, all.vars)))], at(NULL, "newdata"))
  # Text is given the fit's levels, since previous() uses the first level as its value at a first visit.
  for (name in names(Filter(is.character, data))) {
    data[[name]] <- factor(data[[name]], union(levels(factor(reader_of(fit)$columns[[name]])), data[[name]]))
  }
  with_columns(newdata, previous_columns(sources, data, replace(layout$by_row$before, late, NA)))
}

# The columns of previous() that a formula names, on the fit's own rows, other than those already `available`.
own_previous <- function(fit, formula, columns, available = names(columns)) {
  sources <- previous_sources(list(formula), names(columns))
  sources <- sources[setdiff(names(sources), available)]
  if (length(sources) > 0) {
    previous_columns(sources, as_frame(columns, length(long_rows(fit))), fit$layout$by_row$before)
  }
}

previous_columns <- function(sources, data, before) {
  among_visits(before, lapply(sources, function(source) {
    eval_in_data(rlang::new_quosure(source[[2]], environment(source)), data, "previous()")
  }))
}
