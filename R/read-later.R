# Reads data that are given after the fit (`newdata`, `data`, `target` and in update()) with the types, levels and units
# that the fitted data had.

# How a fit read its data: its `columns`, which carry their types, levels and units; the levels or units of its
# `outcome`; the names of its `stages`; and the data's `row_names`.
reader_of <- function(fit) {
  columns <- c(fit$arguments$data$value, fit$columns)
  for (stage in Filter(function(stage) !is.null(stage$levels), fit$stages)) {
    # Text may sort differently in this locale than where it was fitted, so a factor keeps the arms' order.
    unsorted <- is.character(stage$levels) && is.unsorted(stage$levels)
    if (unsorted || is.null(columns[[stage$name]])) {
      columns[[stage$name]] <- if (unsorted) factor(stage$levels, stage$levels) else stage$levels
    }
  }
  # Cluster and patient labels differ from one cohort to the next, so they are not matched to the fit's.
  labels <- c(all.vars(fit$call$cluster), Filter(rlang::is_string, list(fit$call$cluster)), id_columns(fit))
  labels <- setdiff(labels, names(fit$columns))
  c(list(columns = columns[!duplicated(names(columns)) & !names(columns) %in% labels]), fit$reader)
}

# The parts of reader_of() that cannot be recovered from the fit's columns.
new_reader <- function(study, data) {
  named <- !is.null(data) && .row_names_info(data) > 0
  list(outcome = study$outcome_reading, stages = study$stage_names, row_names = if (named) attr(data, "row.names"))
}

# `data`, with each column that the fit used converted to its fitted type, levels and units. A column that cannot be
# converted is an error if `strict`, and is otherwise left as it is. The attribute `pats_reader` tells read_rows() to
# convert the outcome too, and names the columns whose meaning was `changed`.
read_later <- function(fit, data, where, strict = TRUE) {
  reader <- reader_of(fit)
  changed <- character()
  for (name in intersect(names(reader$columns), names(data))) {
    new <- .subset2(data, name)
    read <- function() as_fitted(new, reader$columns[[name]], name, where, strict)
    value <- if (strict) read() else tryCatch(read(), pats_error = function(e) new)
    if (!identical(value, new)) {
      data <- as_frame(replace(unclass(data), name, list(value)), nrow(data), attr(data, "row.names"))
      changed <- c(changed, if (!identical(column_meaning(value), column_meaning(new))) name)
    }
  }
  structure(data, pats_reader = list(outcome = reader$outcome, strict = strict, changed = changed))
}

# The attributes of a column that affect the estimates: its levels, units and column names.
column_meaning <- function(x) {
  list(if (is_text(x)) levels(factor(x)), attr(x, "units"), colnames(x))
}

# The columns of `data` that have the names of the `fitted` ones. With `as_typed`, only matrices, dates and durations
# are converted, since text is matched to the fitted levels when a design matrix is built.
read_like <- function(data, fitted, where, source, as_typed = TRUE) {
  lapply(rlang::set_names(as.character(names(fitted))), function(name) {
    check_unique_columns(name, data, where)
    value <- plain_column(data[[name]] %||% stop_unknown_column(name, data, where, source), name, where)
    typed <- as_typed && !is.matrix(value) && !either_is_time(value, fitted[[name]])
    if (typed) value else as_fitted(value, fitted[[name]], name, where)
  })
}

as_fitted <- function(new, old, name, where, strict = TRUE) {
  if (inherits(old, c("Surv", "data.frame")) || inherits(new, c("Surv", "data.frame"))) {
    return(new)
  }
  value <- plain_column(new, name, where)
  old <- plain_column(old, name, where)
  read <- if (either_is_time(old, value)) {
    in_fitted_units(value, old, name, where, strict)
  } else if (is.matrix(old)) {
    in_fitted_order(value, old, name, where)
  } else if (is.factor(old)) {
    with_fitted_levels(value, old, name, where, strict)
  } else {
    of_fitted_type(value, old, name, where, strict)
  }
  if (identical(read, value) && !is.object(old)) new else read
}

stop_type <- function(name, was, now, where, remedy = "Give it the type that it had in the fit.") {
  stop_pats("type", locate(where, backticked(name), " was ", was, " in the fit, and is ", now, " here."), remedy)
}

stop_unseen_level <- function(name, unseen, fitted_levels, where) {
  stop_pats(
    "unseen_level",
    locate(where, backticked(name), " has a level that the fit has not seen: ", show_values(unseen), "."),
    paste0("The levels are ", show_values(fitted_levels), ".")
  )
}

# Unseen levels are put after the fitted ones. They are an error if they may be the fitted levels coded differently, or
# if the factor is ordered.
with_fitted_levels <- function(new, old, name, where, strict) {
  if (!is_text(new) && !strict) {
    return(new)
  }
  present <- levels(factor(new, exclude = if (anyNA(levels(new))) NULL else NA))
  unseen <- setdiff(present, levels(old))
  recoded <- any(!is_text(new), is.ordered(old), !strict & !levels(old) %in% present)
  if (length(unseen) > 0 && recoded) {
    stop_unseen_level(name, unseen, levels(old), where)
  }
  levels <- c(levels(old), unseen)
  read <- structure(match(as.character(new), levels), levels = levels, class = class(old))
  attr(read, "contrasts") <- if (length(unseen) == 0) attr(old, "contrasts")
  if (identical(levels, levels(new))) new else read
}

of_fitted_type <- function(new, old, name, where, strict) {
  if (is.character(old) && any(strict, is_text(new))) {
    as.character(new)
  } else if (strict && any(is_text(new), is.logical(new) != is.logical(old))) {
    as_fitted_number(new, old, name, where)
  } else {
    new
  }
}

as_fitted_number <- function(new, old, name, where) {
  text <- is_text(new)
  value <- if (text) utils::type.convert(as.character(new), as.is = TRUE) else new
  if (is.character(value) || (is.logical(old) && !all(value %in% c(0, 1, NA)))) {
    stop_type(name, if (is.logical(old)) "logical" else "numeric", if (text) "text" else "numeric", where)
  }
  if (is.logical(old)) as.logical(value) else as.double(value)
}

in_fitted_order <- function(new, old, name, where) {
  if (NCOL(new) != ncol(old)) {
    stop_type(name, paste("a matrix of", ncol(old), "columns"), paste("one of", NCOL(new)), where)
  }
  named <- !anyDuplicated(colnames(old)) && !is.null(colnames(new)) && any(colnames(new) %in% colnames(old))
  if (named && !setequal(colnames(new), colnames(old))) {
    stop_type(name, paste("a matrix of", show_names(colnames(old))), paste("one of", show_names(colnames(new))), where)
  }
  if (named && !identical(colnames(new), colnames(old))) new[, colnames(old), drop = FALSE] else new
}

either_is_time <- function(a, b) {
  time_kind(a) != "" || time_kind(b) != ""
}

# Dates and durations enter a model as numbers in their own unit, so new values must be converted to that unit.
in_fitted_units <- function(new, old, name, where, strict = TRUE) {
  bare <- time_kind(new) == "" && (all(is.na(new)) || (is.numeric(new) && inherits(old, "difftime")))
  if (bare && strict) {
    return(`attributes<-`(as.double(new), attributes(unname(old[0]))))
  }
  if (time_kind(new) != time_kind(old)) {
    kind <- function(x) if (is_text(x)) "text" else sub("^$", "a plain value", time_kind(x))
    remedy <- if (kind(old) == "a date") "Convert it with `as.Date()`." else "Give it the type that it had in the fit."
    stop_type(name, kind(old), kind(new), where, remedy)
  }
  on_fitted_clock(new, old)
}

on_fitted_clock <- function(new, old) {
  zone <- c(attr(old, "tzone"), attr(new, "tzone"), "")[1]
  if (inherits(old, "difftime")) {
    `units<-`(new, units(old))
  } else if (inherits(old, "Date")) {
    as.Date(new, tz = zone)
  } else if (inherits(new, "Date")) {
    as.POSIXct(format(new), tz = zone)
  } else {
    new
  }
}

# A `part` of the outcome ("value", "time" or "status"), with the levels or units that it had in the fit. `later` is the
# attribute `pats_reader` from read_later(), or NULL in a first fit.
like_outcome <- function(value, later, part, label, where) {
  old <- later$outcome[[part]]
  unseen <- if (is.factor(old)) setdiff(levels(factor(value)), levels(old))
  if (length(unseen) > 0 && later$strict) {
    stop_unseen_level(label, unseen, levels(old), where)
  }
  if (is.null(old) || length(unseen) > 0) value else as_fitted(value, old, label, where, later$strict)
}
