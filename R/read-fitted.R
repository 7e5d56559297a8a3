# Matches a fit's rows to those of a data frame that the user passes as the one that was fitted.

# For each of long_rows(fit), the matching row of `data`, which may have been sorted since the fit.
fitted_rows <- function(fit, data) {
  if (is.null(data)) {
    return(long_rows(fit))
  }
  if (!is.data.frame(data) || nrow(data) != fit$data_rows) {
    stop_argument("data", paste("the data frame that was fitted, of", show_count(fit$data_rows, "row")), data)
  }
  matched_rows(fit, data, kept_data(fit))
}

matched_rows <- function(fit, data, kept) {
  all_kept <- length(kept$rows) == fit$data_rows
  pairs <- shared_columns(kept$columns, read_later(fit, data, at(NULL, "data"), strict = FALSE))
  agree <- function(rows) vapply(pairs, function(pair) identical(pair$old, pair$new[rows]), logical(1))
  # Row names are unchanged by sorting, and distinguish patients whose values are identical.
  named <- if (all_kept) match(fit$reader$row_names %||% seq_len(nrow(data)), attr(data, "row.names"))
  if (all(length(pairs) > 0, all_kept, !anyNA(named)) && all(agree(named))) {
    return(named[long_rows(fit)])
  }
  if (length(pairs) == 0) {
    warn_pats(
      "rows",
      locate(at(NULL, "data"), "it has none of the fit's columns, so its rows are taken to be in the fit's order."),
      "Pass the whole data frame that was fitted, and they can be checked."
    )
  }
  if (all(agree(kept$rows))) long_rows(fit) else moved_rows(fit, pairs, agree(kept$rows), all_kept)
}

# The `columns` of the data that a fit holds, and the `rows` that it holds them for.
kept_data <- function(fit) {
  kept <- fit$arguments$data
  if (is.null(kept)) {
    columns <- as.list(fitted_data(fit))[-1]
    return(list(columns = Filter(Negate(anyNA), columns), rows = long_rows(fit)))
  }
  list(columns = c(kept$value, fit$columns)[kept$columns], rows = seq_len(fit$data_rows))
}

# The `old` and `new` values of each column that both data sets have, as text or rounded numbers for comparison.
shared_columns <- function(old, new) {
  comparable <- function(x) {
    x <- plain_column(x, "", "")
    x <- if (is.matrix(x)) rowSums(x * rep(sqrt(seq_len(ncol(x))), each = nrow(x))) else x
    if (is.character(x) || is.factor(x)) as.character(x) else signif(as.double(x), 9)
  }
  usable <- function(columns) names(Filter(function(x) is.atomic(x) || inherits(x, "POSIXlt"), as.list(columns)))
  lapply(rlang::set_names(intersect(usable(old), usable(new))), function(name) {
    list(old = comparable(old[[name]]), new = comparable(.subset2(new, name)))
  })
}

# Matches the rows by their values, when some columns are not `in_place`. A column whose sorted values differ has been
# edited since the fit, so only the intact columns are used, and they must be the majority. `all_kept` says whether the
# fit holds every row of its data.
moved_rows <- function(fit, pairs, in_place, all_kept) {
  same <- function(pair) identical(sort(pair$old, method = "radix"), sort(pair$new, method = "radix"))
  intact <- in_place | (all_kept & vapply(pairs, same, logical(1)))
  if (mean(intact) > 0.5 && all(in_place[intact])) {
    return(long_rows(fit))
  }
  n <- fit$data_rows
  if (mean(intact) > 0.5) {
    key <- group_numbers(lapply(pairs[intact], function(pair) c(pair$old, pair$new)), 2 * n)
    rows <- match(key[seq_len(n)], key[-seq_len(n)])
    if (!anyNA(rows) && !anyDuplicated(rows)) {
      return(rows[long_rows(fit)])
    }
  }
  stop_pats(
    "rows",
    locate(
      at(NULL, "data"), "its rows cannot be matched to the fit's patients: the rows of ",
      show_names(names(which(!in_place))),
      " have other values, or another order."
    ),
    "Pass the data frame as it was fitted, in the same order. For other patients, use `newdata`."
  )
}

# The atomic columns `names` of the fitted data frame, on the fit's rows. Callers use it for those that the fit lacks.
further_columns <- function(fit, data, names = base::names(data)) {
  rows <- fitted_rows(fit, data)
  data <- if (!is.null(data)) as.list(read_later(fit, data, at(NULL, "data"), strict = FALSE))
  lapply(rlang::set_names(as.character(intersect(names, names(Filter(is.atomic, data))))), function(name) {
    take_rows(plain_column(data[[name]], name, at(NULL, "data")), rows)
  })
}
