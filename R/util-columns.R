# Vectors, matrices and lists of columns.

take_rows <- function(x, rows) {
  if (is.null(rows)) x else if (is.matrix(x)) x[rows, , drop = FALSE] else x[rows]
}

is_text <- function(x) {
  is.character(x) || is.factor(x)
}

is_missing <- function(x) {
  if (is.matrix(x)) rowSums(is.na(x)) > 0 else is.na(x)
}

# A number with more than ten values is treated as continuous.
is_continuous <- function(x) {
  !is.factor(x) && !is.character(x) && length(unique(x)) > 10
}

is_two_valued <- function(x) {
  !is.matrix(x) && (length(x) < 1000 || length(unique(x[1:20])) <= 2) && length(unique.default(x)) == 2
}

# Whether integers hold both 0 and 1 and nothing else, which is quick to tell.
is_zero_one <- function(x) {
  is.integer(x) && !is.object(x) && length(x) > 1 && identical(c(min(x), max(x)), 0:1)
}

time_kind <- function(x) {
  if (inherits(x, c("Date", "POSIXct"))) "a date" else if (inherits(x, "difftime")) "a duration" else ""
}

# A matrix of one column, as from scale(), is a vector.
as_vector <- function(x) {
  if (is.null(attributes(x)) || is.object(x) || NCOL(x) > 1) x else as.vector(x)
}

as_frame <- function(columns, rows, row_names = NULL) {
  row_names <- if (is.null(row_names) || identical(row_names, seq_len(rows))) .set_row_names(rows) else row_names
  structure(columns, names = as.character(names(columns)), class = "data.frame", row.names = row_names)
}

as_matrix <- function(columns, n = length(columns[[1]])) {
  values <- as.double(unlist(columns, use.names = FALSE))
  if (length(values) != n * length(columns)) {
    values <- rep_len(values, n * length(columns))
  }
  # Unlike matrix(), this makes no copy.
  attributes(values) <- list(dim = c(n, length(columns)), dimnames = list(NULL, names(columns)))
  values
}

# Repeats each of the `values` down a column of `n` rows. Arithmetic with this is several times as quick as sweep().
down_columns <- function(values, n) {
  rep.int(unname(values), rep.int(n, length(values)))
}

linear_predictor <- function(columns, coefficients) {
  total <- 0
  for (k in seq_along(columns)) {
    total <- total + columns[[k]] * coefficients[[k]]
  }
  total
}

# Spreads the values of the `eligible` rows over all the rows, with `fill` in the others.
pad <- function(x, eligible, fill = 0) {
  if (is.null(eligible)) {
    x
  } else if (is.matrix(x)) {
    replace(matrix(fill, length(eligible), ncol(x), dimnames = list(NULL, colnames(x))), eligible, x)
  } else {
    replace(rep(fill, length(eligible)), eligible, x)
  }
}

pad_columns <- function(columns, eligible) {
  if (is.null(eligible)) columns else lapply(columns, pad, eligible)
}

# Numbers the distinct rows of some columns, in the order that they appear.
group_numbers <- function(columns, n) {
  group <- rep(1, n)
  for (x in columns) {
    x <- if (is.factor(x)) as.integer(x) else x
    distinct <- unique(x)
    key <- (group - 1) * length(distinct) + match(x, distinct)
    group <- if (all(group == 1)) key else as.double(match(key, unique(key)))
  }
  group
}

# The row of `table` that equals each row of `columns`; NA if none does.
match_rows <- function(columns, n, table, size) {
  group <- group_numbers(Map(function(old, new) c(unclass(old), unclass(new)), table, columns), size + n)
  match(group[size + seq_len(n)], group[seq_len(size)])
}

# Joins lists of columns end to end, with NA where one lacks a column.
stack_tables <- function(tables, sizes) {
  if (length(tables) == 1) {
    return(tables[[1]])
  }
  lapply(rlang::set_names(as.character(unique(unlist(lapply(tables, names))))), function(name) {
    present <- Filter(Negate(is.null), lapply(tables, `[[`, name))
    parts <- Map(function(table, size) table[[name]] %||% present[[1]][rep(NA_integer_, size)], tables, sizes)
    kinds <- unique(lapply(present, function(x) if (is.numeric(x)) "numeric" else class(x)))
    do.call(c, if (length(kinds) == 1) parts else lapply(parts, as.character))
  })
}

# Stops at a missing or infinite value. `rows` gives each value's row in the user's data.
check_finite <- function(x, name, where, rows) {
  # A sum of squares is finite only if every value is, and is quicker than sum(), which works in extended precision.
  if (if (is.double(x)) is.finite(crossprod(as.vector(unclass(x)))) else !anyNA(x)) {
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
