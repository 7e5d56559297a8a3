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

# The stages as the user wrote them: for visits, one.
written_stages <- function(fit) {
  if (is_widened(fit)) list(replace(fit$stages[[1]], "terms", fit$visits$formulas["terms"])) else fit$stages
}

# Calls `each(fit, newdata, j, rows)`, a method that takes one stage, for long rows.
# `rows` are the stage's in `newdata`, or among the fit's own; a row with no stage gets NA.
by_long_rows <- function(fit, newdata, each) {
  stages <- seq_along(fit$stages)
  if (!is.null(newdata) && !is.data.frame(newdata)) {
    stop_argument("newdata", "a data frame", newdata)
  }
  if (length(unique(lapply(fit$stages, function(stage) as.character(stage$levels)))) > 1) {
    stop_pats(
      "argument", "The stages differ in their treatments, so their results cannot be stacked.", "Give a `stage`."
    )
  }
  if (is.null(newdata)) {
    rows <- lapply(stages, function(j) fit$visits$index[, j])
  } else {
    newdata <- with_previous(fit, newdata, unlist(lapply(stages, rule_variables, fit = fit)))
    rows <- split(seq_len(nrow(newdata)), factor(stages_in(fit, newdata), stages))
  }
  parts <- lapply(union(1L, which(lengths(rows) > 0)), function(j) {
    each(fit, if (!is.null(newdata)) newdata[rows[[j]], , drop = FALSE], j, rows[[j]])
  })
  gathered <- gather_rows(parts, match(seq_len(nrow(newdata) %||% length(long_rows(fit))), unlist(rows)))
  if (is.null(newdata) && !is.list(gathered)) stats::naresid(fit$padding, gathered) else gathered
}

# Stacks `parts`, which are vectors, matrices, arrays or lists of those, and takes the rows `place`.
gather_rows <- function(parts, place) {
  shape <- parts[[1]]
  if (is.list(shape)) {
    return(lapply(rlang::set_names(names(shape)), function(name) gather_rows(lapply(parts, `[[`, name), place)))
  }
  if (is.null(dim(shape))) {
    return(do.call(c, parts)[place])
  }
  flat <- do.call(rbind, lapply(parts, function(x) matrix(x, nrow(x), prod(dim(x)[-1]))))
  array(flat[place, ], c(length(place), dim(shape)[-1]), c(list(NULL), dimnames(shape)[-1]))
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
