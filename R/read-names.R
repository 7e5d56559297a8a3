# Lists and vectors with names are matched by them.

# The names that each stage goes by: its treatment's, its entry's in `treatment`, and its number.
stage_names <- function(treatments, entries = NULL) {
  lapply(seq_along(treatments), function(j) {
    setdiff(c(treatments[j], entries[j], paste0(c("", "stage", "stage ", "stage_", "Stage", "Stage "), j)), "")
  })
}

names_of_stages <- function(fit) {
  fit$reader$stages %||% stage_names(vapply(fit$stages, `[[`, character(1), "name"))
}

# `x` as a list with an entry for each of the `stages`, if it names them; NULL where it
# gives none. Entries without names fill the other stages in order.
in_stage_order <- function(x, stages, argument) {
  given <- rlang::names2(x)
  if (all(given == "")) {
    return(x)
  }
  found <- lapply(given, function(name) which(vapply(stages, function(own) name %in% own, logical(1))))
  # Stages that share a treatment's column take its name in turn.
  turn <- stats::ave(seq_along(given), given, FUN = seq_along)
  stage <- ifelse(stats::ave(turn, given, FUN = max) == lengths(found), mapply(`[`, found, turn), NA)
  remedy <- paste0("Name the entries ", show_names(vapply(stages, `[`, character(1), 1)), ", or leave the names out.")
  if (all(lengths(found) == 0)) {
    if (length(x) > 1 && length(stages) > 1) {
      problem <- paste0("no stage is called ", show_names(setdiff(given, ""), last = "or"), ", so it is read in order.")
      warn_pats("names", locate(at(NULL, argument), problem), remedy)
    }
    return(x)
  }
  free <- setdiff(seq_along(stages), stage)
  stage[given == ""] <- if (sum(given == "") == length(free)) free else NA
  wrong <- is.na(stage) | duplicated(stage)
  if (any(wrong)) {
    entries <- ifelse(given == "", "an entry with no name", backticked(given))[wrong]
    stop_pats("stages", locate(at(NULL, argument), listing(unique(entries)), " does not pick one stage."), remedy)
  }
  replace(vector("list", length(stages)), stage, as.list(x))
}

# A vector from outside the data may carry the rows' names, as predict() leaves them.
in_row_order <- function(value, data, argument) {
  given <- if (is.atomic(value) && !inherits(value, "Surv")) rownames(value) %||% names(value)
  rows <- if (is.data.frame(data) && length(given) == nrow(data)) match(row.names(data), given)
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
