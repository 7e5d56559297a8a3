# Reads the outcome, and the other arguments that give a value for each patient.

# Returns the outcome's `value` as numbers, the `event` if it is a survival time, and its `reading`: the levels or units
# that it had. If the data are given after a fit, `later` is their attribute `pats_reader`; see read_later().
read_outcome <- function(outcome, rows, later = NULL, where = at(NULL, "outcome")) {
  value <- outcome$value
  check_not_data(value)
  check_length(value, "outcome", rows)
  if (inherits(value, "Surv")) {
    return(read_survival(value, outcome$label, later, where, isTRUE(outcome$counting)))
  }
  if (is.factor(value) || inherits(value, "difftime")) {
    outcome$value <- value <- like_outcome(value, later, "value", outcome$label, where)
  }
  reading <- if (is.factor(value) || inherits(value, "difftime")) list(value = value[0])
  if (is.factor(value) && nlevels(value) == 2) {
    report_event_level(outcome$label, levels(value)[2], "as 1, and the other as 0")
    return(list(value = as.double(value) - 1, reading = reading))
  }
  list(value = read_numbers(outcome, "outcome", rows), reading = reading)
}

read_numbers <- function(argument, name, rows, stage = NULL, where = at(stage, name)) {
  check_length(argument$value, name, rows, stage)
  value <- plain_column(argument$value, argument$label, where)
  if (is.character(value) || is.factor(value)) {
    text <- unique(as.character(value[!is.na(value)]))
    odd <- text[is.na(suppressWarnings(as.numeric(text)))]
    stop_pats(
      "text",
      locate(
        where, backticked(argument$label), " must be numeric; it holds text, such as ",
        show_values(utils::head(union(odd, text), 3)), "."
      ),
      "Convert it to numbers, with NA for what is missing."
    )
  }
  if (NCOL(value) != 1) {
    stop_argument(name, "one column of numbers", argument$value)
  }
  as.double(value)
}

read_weights <- function(weights, rows) {
  if (is.null(weights$value)) {
    return(NULL)
  }
  value <- read_numbers(weights, "weights", rows)
  negative <- which(value < 0)
  if (length(negative) > 0) {
    stop_pats(
      "weights",
      locate(
        at(NULL, "weights"), backticked(weights$label), " is negative in ", show_count(length(negative), "row"),
        ", first row ", negative[1], "."
      ),
      "Weights must be zero or more."
    )
  }
  value
}

read_cluster <- function(cluster, rows) {
  if (!is.null(cluster$value)) {
    check_length(cluster$value, "cluster", rows)
    value <- plain_column(cluster$value, cluster$label, at(NULL, "cluster"))
    if (NCOL(value) != 1) {
      stop_argument("cluster", "one column", cluster$value)
    }
    check_distinct_labels(value, cluster$label, at(NULL, "cluster"), "clusters")
    value
  }
}

# The rows that `subset` keeps, in order and with any repeats; NULL for all.
read_subset <- function(subset, rows) {
  if (is.null(subset)) {
    return(NULL)
  }
  if (is.logical(subset)) {
    check_length(subset, "subset", rows)
    return(which(subset))
  }
  whole <- is.numeric(subset) && !anyNA(subset) && all(subset == round(subset) & abs(subset) <= rows)
  if (!whole || !(all(subset > 0) || all(subset < 0))) {
    stop_argument(
      "subset", "a logical value for each row, or row numbers that are all positive or all negative", subset
    )
  }
  seq_len(rows)[subset]
}

# Reads an argument that has an entry for each stage, such as `eligible`, `propensity` or `start`, by calling
# `read(entry, j)` on each entry that is not NULL. `stage_aliases` is from stage_names().
read_by_stage <- function(quosure, data, name, stage_aliases, read) {
  stages <- length(stage_aliases)
  if (rlang::quo_is_null(quosure)) {
    return(vector("list", stages))
  }
  argument <- eval_column_argument(quosure, data, name)
  entries <- argument$value %||% vector("list", stages)
  if (any(is.list(entries), all(length(entries) <= stages, is.null(dim(entries))))) {
    entries <- in_stage_order(entries, stage_aliases, name)
  }
  if (!is.list(entries) || all(is.data.frame(entries), stages == 1, length(entries) > 1)) {
    # A vector as long as the number of stages has an entry for each stage, and a single number applies to them all.
    spread <- is.null(dim(entries)) && length(entries) %in% c(stages, if (is.numeric(entries)) 1)
    entries <- if (all(spread, length(entries) > 1)) as.list(entries) else rep(list(entries), ifelse(spread, stages, 1))
  }
  if (length(entries) != stages) {
    stop_pats(
      "stages",
      paste0("`", name, "` has length ", length(entries), ", and the fit has ", show_count(stages, "stage"), "."),
      "Give a list with one entry for each stage, and NULL where a stage needs none."
    )
  }
  entries <- lapply(entries, function(entry) {
    eval_column_argument(rlang::new_quosure(entry, rlang::quo_get_env(quosure)), data, name)
  })
  structure(
    lapply(seq_len(stages), function(j) if (!is.null(entries[[j]]$value)) read(entries[[j]], j)),
    columns = c(argument$columns, unlist(lapply(entries, `[[`, "columns")))
  )
}

read_eligible <- function(entry, j, rows) {
  value <- plain_column(entry$value, entry$label, at(j, "eligible"))
  if (isTRUE(value)) {
    return(NULL)
  }
  check_length(value, "eligible", rows, j)
  if (!is.logical(value) && !(is.numeric(value) && all(value %in% c(0, 1, NA)))) {
    stop_pats(
      "argument", locate(at(j, "eligible"), "it must be TRUE or FALSE for each patient."),
      "Write a condition, as in `~ relapsed == 1`."
    )
  }
  as.logical(value)
}
