# Matches the entries of a named argument to the stages, or to the rows of the data.

# For each stage, the names by which an argument may refer to it: the name of its treatment, the name of its entry in
# the `treatment` list, and its number, as in "2" or "stage2".
stage_names <- function(treatments, entries = NULL) {
  lapply(seq_along(treatments), function(j) {
    names <- c(treatments[j], entries[j], paste0(c("", "stage", "stage ", "stage_", "Stage", "Stage "), j))
    unique.default(names[nzchar(names)])
  })
}

names_of_stages <- function(fit) {
  fit$reader$stages %||% stage_names(vapply(fit$stages, `[[`, character(1), "name"))
}

# If `x` has names, a list with an entry for each of the `stages`, which is NULL where `x` gives none. Entries without
# names fill the remaining stages in order. If no name is a stage's, `x` is returned as it is.
in_stage_order <- function(x, stages, argument) {
  entry_names <- rlang::names2(x)
  if (all(entry_names == "")) {
    return(x)
  }
  found <- lapply(entry_names, function(name) which(vapply(stages, function(aliases) name %in% aliases, logical(1))))
  # If several stages share a treatment column, the entries with that name are assigned to them in order.
  occurrence <- stats::ave(seq_along(entry_names), entry_names, FUN = seq_along)
  stage <- ifelse(stats::ave(occurrence, entry_names, FUN = max) == lengths(found), mapply(`[`, found, occurrence), NA)
  remedy <- paste0("Name the entries ", show_names(vapply(stages, `[`, character(1), 1)), ", or leave the names out.")
  if (all(lengths(found) == 0)) {
    if (length(x) > 1 && length(stages) > 1) {
      problem <- paste0(
        "no stage is called ", show_names(setdiff(entry_names, ""), last = "or"), ", so it is read in order."
      )
      warn_pats("names", locate(at(NULL, argument), problem), remedy)
    }
    return(x)
  }
  free <- setdiff(seq_along(stages), stage)
  stage[entry_names == ""] <- if (sum(entry_names == "") == length(free)) free else NA
  wrong <- is.na(stage) | duplicated(stage)
  if (any(wrong)) {
    entries <- ifelse(entry_names == "", "an entry with no name", backticked(entry_names))[wrong]
    stop_pats("stages", locate(at(NULL, argument), listing(unique(entries)), " does not name one stage."), remedy)
  }
  replace(vector("list", length(stages)), stage, as.list(x))
}

# A vector from outside the data, such as a result of predict(), may be named by row. If so it is put in the data's
# order, unless the data have only automatic row names, when there is a warning instead.
in_row_order <- function(value, data, argument) {
  value_names <- if (is.atomic(value) && !inherits(value, "Surv")) rownames(value) %||% names(value)
  rows <- if (is.data.frame(data) && length(value_names) == nrow(data)) match(row.names(data), value_names)
  if (!isTRUE(is.unsorted(rows))) {
    return(value)
  }
  if (.row_names_info(data) > 0) {
    return(take_rows(value, rows))
  }
  warn_pats(
    "names",
    locate(at(NULL, argument), "its names are the rows' numbers in another order, and it is read as it stands."),
    "If it was made from sorted data, put it in the order of `data`. Otherwise drop its names, with `unname()`."
  )
  value
}
