# A fit of visits takes and returns long rows.

# Whether the stages must be gathered into long rows.
is_widened <- function(fit) {
  !is.null(fit$visits$index)
}

# For each of the fit's long rows, its row in the data.
long_rows <- function(x) {
  x$visits$rows %||% x$rows
}

# The values in a long column of the patients who have a decision at a stage.
at_visit <- function(x, fit, j) {
  take_rows(x, if (is_widened(fit)) at_stage(fit$visits$index[, j], fit$stages[[j]]) else fit$stages[[j]]$eligible)
}

# A value for each patient, in each of their long rows.
by_long_row <- function(x, fit) {
  take_rows(x, if (is_widened(fit)) fit$visits$patient)
}

# Calls `each(j, rows)` for every stage, and gathers its results: a vector, a matrix, an array or a list of those.
# `rows` are the stage's in `newdata`, or among the fit's own; a row with no stage gets NA.
by_stage_rows <- function(fit, newdata, each) {
  stages <- seq_along(fit$stages)
  if (length(unique(lapply(fit$stages, function(stage) as.character(stage$levels)))) > 1) {
    stop_pats(
      "argument", "The stages differ in their treatments, so their results cannot be stacked.", "Give a `stage`."
    )
  }
  rows <- if (is.null(newdata)) {
    lapply(stages, function(j) fit$visits$index[, j])
  } else {
    split(seq_len(nrow(newdata)), factor(stages_in(fit, newdata), stages))
  }
  place <- match(seq_len(nrow(newdata) %||% length(long_rows(fit))), unlist(rows))
  gather <- function(parts) {
    shape <- parts[[1]]
    if (is.list(shape)) {
      return(lapply(rlang::set_names(names(shape)), function(name) gather(lapply(parts, `[[`, name))))
    }
    if (is.null(dim(shape))) {
      return(do.call(c, parts)[place])
    }
    flat <- do.call(rbind, lapply(parts, function(x) matrix(x, nrow(x), prod(dim(x)[-1]))))
    array(flat[place, ], c(length(place), dim(shape)[-1]), c(list(NULL), dimnames(shape)[-1]))
  }
  used <- union(1, which(lengths(rows) > 0))
  gather(unname(Map(each, stages[used], rows[used])))
}

# The stage of each row of `newdata`.
stages_in <- function(fit, newdata, where = at(NULL, "newdata")) {
  schedule <- fit$visits$schedule
  stage <- if (is.null(schedule)) {
    layout <- layout_in(fit, newdata)
    running_count(layout) * ifelse(starts_late(fit, layout)[first_rows(layout)][layout$patient], NA, 1)
  } else {
    check_has_columns(fit$visits$visit, newdata, "each row's visit, or give a `stage`")
    visit <- eval(fit$visits$visit[[2]], newdata, environment(fit$visits$visit))
    match(as_fitted(visit, schedule, fit$visits$labels[["visit"]], where), schedule)
  }
  beyond <- which(!stage %in% seq_along(fit$stages))
  if (length(beyond) > 0) {
    warn_pats(
      "visits", paste0(where, "the fit has no stage for the visit in ", show_rows(beyond), ", so the result is NA."),
      "Give each patient's rows from their first visit on. A fit with `shared = TRUE` has a rule for any visit."
    )
  }
  stage
}

check_has_columns <- function(formula, newdata, wanted) {
  absent <- Filter(function(name) !exists(name, environment(formula), inherits = FALSE), all.vars(formula))
  absent <- setdiff(absent, names(newdata))
  if (length(absent) > 0) {
    problem <- paste0(at(NULL, "newdata"), "it has no column ", show_names(absent, last = "or"), ".")
    stop_pats("unknown_column", problem, paste0("It needs ", wanted, "."))
  }
}

layout_in <- function(fit, newdata, wanted = "each patient's rows, or give a `stage`") {
  lapply(fit$visits[c("id", "visit")], check_has_columns, newdata, wanted)
  read_layout(fit$visits, newdata, at(NULL, "newdata"))
}

# The rows that are a patient's first here, though everyone's first visit was another.
starts_late <- function(fit, layout) {
  opening <- fit$visits$opening
  layout$first & if (is.null(opening)) FALSE else layout$by_row$visit > opening
}

# `newdata`, with those of the `wanted` columns that previous() makes, unless it has them.
with_previous <- function(fit, newdata, wanted) {
  sources <- fit$visits$previous[setdiff(intersect(wanted, names(fit$visits$previous)), names(newdata))]
  if (length(sources) == 0 || nrow(newdata) == 0) {
    return(with_columns(newdata, lapply(fit$columns[names(sources)], `[`, 0)))
  }
  wanted <- paste("each patient's rows, or a column called", show_names(names(sources)))
  layout <- layout_in(fit, newdata, wanted)
  lapply(sources, check_has_columns, newdata, wanted)
  late <- which(starts_late(fit, layout))
  if (length(late) > 0) {
    problem <- paste0(at(NULL, "newdata"), "no earlier row is given for ", name_visits(layout, late))
    warn_pats("visits", paste0(problem, ", so the result is NA."), paste0("It needs ", wanted, "."))
  }
  data <- read_later(fit, newdata[intersect(names(newdata), unlist(lapply(sources, all.vars)))], at(NULL, "newdata"))
  # Text gets the fit's levels, so that the first is the same.
  for (name in names(Filter(is.character, data))) {
    data[[name]] <- factor(data[[name]], union(levels(factor(reader_of(fit)$columns[[name]])), data[[name]]))
  }
  with_columns(newdata, previous_columns(sources, data, replace(layout$by_row$before, late, NA)))
}

# For the fit's own rows, the columns of previous() that a formula names, beyond those `known`.
own_previous <- function(fit, formula, columns, known = names(columns)) {
  sources <- previous_sources(list(formula), names(columns))
  sources <- sources[setdiff(names(sources), known)]
  if (length(sources) > 0) {
    previous_columns(sources, as_frame(columns, length(long_rows(fit))), fit$visits$by_row$before)
  }
}

# The stages as the user wrote them: for visits, one.
written_stages <- function(fit) {
  if (is_widened(fit)) list(replace(fit$stages[[1]], "terms", fit$visits$formulas["terms"])) else fit$stages
}

# Calls `each(fit, newdata, j, rows)`, a method that takes one stage, for long rows.
by_long_rows <- function(fit, newdata, each) {
  if (!is.null(newdata) && !is.data.frame(newdata)) {
    stop_argument("newdata", "a data frame", newdata)
  }
  if (!is.null(newdata)) {
    newdata <- with_previous(fit, newdata, unlist(lapply(seq_along(fit$stages), rule_variables, fit = fit)))
  }
  gathered <- by_stage_rows(fit, newdata, function(j, rows) {
    each(fit, if (!is.null(newdata)) newdata[rows, , drop = FALSE], j, rows)
  })
  if (is.null(newdata) && !is.list(gathered)) stats::naresid(fit$padding, gathered) else gathered
}

# What a row of the fit is.
row_noun <- function(fit) {
  if (is_shared(fit)) "visit" else "patient"
}

describe_visits <- function(fit) {
  if (!is.null(fit$visits)) {
    counts <- range(tabulate(fit$visits$patient))
    paste0(
      "Visits: ", show_count(length(long_rows(fit))), ", ", paste(unique(counts), collapse = " to "), " a patient; ",
      if (is_shared(fit)) "one blip and one rule for them all" else "each is a stage"
    )
  }
}
