# Finds columns, and brings them to plain numbers, logicals, text or factors.

# Evaluates `outcome`, `weights` and their like, in any of their four forms.
# Returns the value, a label for messages and the columns that it came from.
eval_column_argument <- function(quosure, data, name) {
  evaluate <- function(quosure) eval_in_data(quosure, data, name)
  forwarded <- forwarded_argument(quosure, data)
  value <- if (is.null(forwarded)) evaluate(quosure) else forwarded$value
  source <- if (is.null(forwarded)) rlang::quo_get_expr(quosure)
  if (inherits(value, "formula")) {
    if (length(value) != 2) {
      stop_pats("argument", paste0("`", name, "` is a two-sided formula."), "Write it one-sided, as in `~ x`.")
    }
    source <- value[[2]]
    value <- evaluate(rlang::new_quosure(source, environment(value) %||% globalenv()))
  } else if (rlang::is_string(value) && !identical(nrow(data), 1L)) {
    source <- as.symbol(if (nzchar(value)) value else "\"\"")
    value <- evaluate(rlang::new_quosure(source, if (is.null(data)) rlang::quo_get_env(quosure) else emptyenv()))
  }
  if (is.function(value)) {
    stop_unknown_column(deparse1(source), data, at(NULL, name))
  }
  column_argument(value, source, data, name)
}

column_argument <- function(value, source, data, name) {
  columns <- if (is.language(source)) symbols_in(source)
  columns <- if (is.null(data)) columns else intersect(columns, names(data))
  list(
    value = if (length(columns) == 0 && name != "subset") in_row_order(value, data, name) else value,
    label = if (is.symbol(source)) as.character(source) else if (is.call(source)) rlang::as_label(source) else name,
    columns = columns
  )
}

eval_in_data <- function(quosure, data, name) {
  expression <- rlang::quo_get_expr(quosure)
  if (!is.language(expression)) {
    return(expression)
  }
  check_unique_columns(symbols_in(expression), data, at(NULL, name))
  if (is.symbol(expression) && as.character(expression) %in% names(data)) {
    return(.subset2(data, as.character(expression)))
  }
  mask <- if (is.call(expression)) data_mask(quosure, data)
  check_text_in_call(expression, mask, at(NULL, name))
  if (!is.null(visit_context$before) && name %in% c("eligible", "propensity", "previous()")) {
    check_own_row(expression, mask, rlang::quo_get_env(quosure), at(NULL, name))
  }
  checked <- quosure
  if (calls_surv(expression, rlang::quo_get_env(quosure))) {
    expression[[1]] <- checked_surv(expression, at(NULL, name))
    checked <- rlang::quo_set_expr(quosure, expression)
  }
  tryCatch(rlang::eval_tidy(checked, mask), error = function(e) {
    if (inherits(e, "pats_error")) stop(e) else stop_unevaluated(quosure, data, name, e)
  })
}

# `Surv()` works when the survival package is not attached.
calls_surv <- function(expression, env) {
  if (!rlang::is_call(expression, "Surv", ns = c("", "survival")) || !requireNamespace("survival", quietly = TRUE)) {
    return(FALSE)
  }
  is.call(expression[[1]]) || identical(get0("Surv", env, "function", ifnotfound = survival::Surv), survival::Surv)
}

# In `function(d, weights) pats(..., weights = weights)` the wrapper's argument
# is meant, even if `d` has a column of that name.
forwarded_argument <- function(quosure, data) {
  if (!rlang::quo_is_symbol(quosure) || !rlang::as_name(quosure) %in% names(data)) {
    return(NULL)
  }
  name <- rlang::as_name(quosure)
  env <- rlang::quo_get_env(quosure)
  if (!is_argument_of(name, env)) {
    return(NULL)
  }
  found <- tryCatch(list(value = get(name, env)), error = function(e) NULL)
  if (could_give_column(found$value, nrow(data))) found
}

could_give_column <- function(value, rows) {
  is.null(value) || inherits(value, "formula") || rlang::is_string(value) || NROW(value) == rows
}

is_argument_of <- function(name, env) {
  owner <- function_of_frame(env)
  !is.null(owner) && name %in% names(formals(owner))
}

# Repeated or empty names do no harm unless they are used.
data_mask <- function(quosure, data) {
  names <- names(data)
  mask <- as.list(data)[!duplicated(names) & !is.na(names) & nzchar(names)]
  # previous() works when the package is not attached.
  if (!is.null(visit_context$before) && is.null(mask[["previous"]])) {
    mask$previous <- previous
  }
  with_plain_columns(mask, rlang::quo_get_expr(quosure), rlang::quo_get_env(quosure))
}

# Inside a call a column is read as it is when bare: SPSS's missing codes are NA.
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

stop_unevaluated <- function(quosure, data, name, error) {
  env <- rlang::quo_get_env(quosure)
  for (symbol in setdiff(symbols_in(rlang::quo_get_expr(quosure)), names(data))) {
    if (!exists(symbol, env)) {
      stop_unknown_column(symbol, data, at(NULL, name))
    }
  }
  stop_pats(
    "evaluation",
    locate(at(NULL, name), backticked(rlang::as_label(quosure)), " could not be evaluated: ", conditionMessage(error)),
    "From inside a function, pass a column as a string or a one-sided formula."
  )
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

# The column `name`; NULL if the name is a constant, such as a cut-off.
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

# A matrix of one column, as from scale(), is a vector.
as_vector <- function(x) {
  if (is.null(attributes(x)) || is.object(x) || NCOL(x) > 1) x else as.vector(x)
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

take_rows <- function(x, rows) {
  if (is.null(rows)) x else if (is.matrix(x)) x[rows, , drop = FALSE] else x[rows]
}

is_text <- function(x) {
  is.character(x) || is.factor(x)
}

is_missing <- function(x) {
  if (is.matrix(x)) rowSums(is.na(x)) > 0 else is.na(x)
}

# `rows` gives each value's row in the user's data.
check_finite <- function(x, name, where, rows) {
  if (!(is.double(x) && !is.finite(sum(unclass(x)))) && !anyNA(x)) {
    return(invisible())
  }
  bad <- if (is.double(x)) !is.finite(x) else is.na(x)
  bad <- which(if (is.matrix(bad)) rowSums(bad) > 0 else bad)
  if (length(bad) > 0) {
    kind <- if (any(is.infinite(x))) "infinite" else "not a number (NA or NaN)"
    stop_pats(
      "not_finite",
      locate(where, backticked(name), " is ", kind, " in ", show_rows(rows[bad]), "."),
      "Correct those values, change the transformation, or leave the rows out with `subset`."
    )
  }
}
