# Finds columns, and converts them to plain numbers, logicals, text, factors, dates or durations.

# Converts the labelled and integer64 columns that an `expression` uses, so that a column has the same values inside a
# call as on its own: SPSS's missing codes become NA. Labels are kept if the call uses haven's functions for them.
with_plain_columns <- function(mask, expression, env) {
  labels_wanted <- any(grepl("^(as_factor|zap_)", all.names(expression)))
  plain <- function(x, name) {
    if (inherits(x, "haven_labelled") && labels_wanted) {
      replace(x, is.na(unlabel(x)), NA)
    } else if (inherits(x, c("haven_labelled", "integer64"))) {
      plain_column(x, name, "")
    } else {
      x
    }
  }
  for (name in symbols_in(expression)) {
    value <- mask[[name]] %||% tryCatch(get0(name, env), error = function(e) NULL)
    if (is.data.frame(value)) {
      read <- intersect(all.names(expression), names(value))
      mask[[name]] <- replace(value, read, Map(plain, as.list(value)[read], read))
    } else if (is.atomic(value) && length(value) > 1) {
      mask[[name]] <- plain(value, name)
    }
  }
  mask
}

check_unique_columns <- function(used, data, where) {
  found <- names(data)[names(data) %in% used]
  repeated <- if (length(found) > 1) unique(found[duplicated(found)])
  if (length(repeated) > 0) {
    stop_pats("column", locate(where, "`data` has several columns called ", show_names(repeated), "."), "Rename them.")
  }
}

stop_unknown_column <- function(name, data, where, source = "`data`") {
  unsplit <- if (length(data) == 1 && grepl(name, names(data), fixed = TRUE)) {
    "There is only one column. If the data came from a file, check the separator that it was read with."
  }
  stop_pats(
    "unknown_column", locate(where, "there is no column ", backticked(name), " in ", source, "."),
    long_format_advice(name, data) %||% suggest(name, as.character(names(data))) %||% unsplit %||%
      "Check its spelling, or add it to the data."
  )
}

# The column `name`, from `data` or else from `env`; NULL if the name is that of a constant, such as a cut-off.
find_column <- function(name, data, env, rows, where) {
  copies <- sum(names(data) == name, na.rm = TRUE)
  if (copies > 0) {
    if (copies > 1) check_unique_columns(name, data, where)
    return(.subset2(data, name))
  }
  value <- get0(name, env %||% globalenv())
  if (is.null(value) || is.function(value)) {
    stop_unknown_column(name, data, where)
  }
  if (is.data.frame(value) && nrow(value) == rows) {
    stop_pats(
      "column", locate(where, "the formula reads from the data frame ", backticked(name), "."),
      "Pass it as `data`, and name its columns without `$`."
    )
  }
  if (is.atomic(value) && NROW(value) == rows) value
}

# Whether `name` is a function that the terms pass to another, as `median` is in `ave(x, site, FUN = median)`.
passes_function <- function(terms, name, data) {
  passes <- function(x) {
    if (!is.call(x)) {
      return(FALSE)
    }
    parts <- as.list(x)[-1]
    functions <- rlang::names2(parts) %in% c("FUN", "fun", "f", ".f") |
      calls(x, c("sapply", "vapply", "mapply", "apply", "tapply", "Reduce", "outer"))
    name %in% as.character(Filter(is.symbol, parts[functions])) || any(vapply(parts, passes, logical(1)))
  }
  !name %in% names(data) && is.function(get0(name, environment(terms) %||% globalenv())) &&
    passes(attr(terms, "variables"))
}

plain_column <- function(x, name, where) {
  if (!is.object(x) && any(typeof(x) == c("double", "integer", "logical", "character", "NULL"))) {
    return(as_vector(x))
  }
  if (inherits(x, "POSIXlt")) {
    return(as.POSIXct(x))
  }
  if (inherits(x, c("factor", "Date", "POSIXct", "difftime"))) {
    return(x)
  }
  if (inherits(x, "haven_labelled")) {
    return(unlabel(x))
  }
  if (is.object(x) && is.atomic(x)) {
    return(plain_column(without_class(x, name), name, where))
  }
  stop_pats(
    "column", locate(where, backticked(name), " is ", show_object(x), "."),
    "Make it a column of numbers, logicals, text or a factor."
  )
}

# An integer64 keeps its bits in a double, which only bit64 can read.
without_class <- function(x, name) {
  if (!inherits(x, "integer64")) {
    return(unclass(x))
  }
  check_installed("bit64", paste("to read", backticked(name)))
  as.double(x)
}

# SPSS marks some values as missing without storing them as NA.
unlabel <- function(x) {
  values <- as.vector(unclass(x))
  range <- attr(x, "na_range")
  values[values %in% attr(x, "na_values")] <- NA
  if (!is.null(range)) {
    values[which(values >= range[1] & values <= range[2])] <- NA
  }
  values
}
