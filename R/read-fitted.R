# Finds a fit's patients in a data frame that is said to be the one fitted.

# For each of the fit's patients, their row in `data`.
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
  whole <- length(kept$rows) == fit$data_rows
  pairs <- shared_columns(kept$columns, read_later(fit, data, at(NULL, "data"), strict = FALSE))
  agree <- function(rows) vapply(pairs, function(pair) identical(pair$old, pair$new[rows]), logical(1))
  # Row names outlive a sort, and tell apart patients who are otherwise alike.
  named <- if (whole) match(fit$reader$row_names %||% seq_len(nrow(data)), attr(data, "row.names"))
  if (all(length(pairs) > 0, whole, !anyNA(named)) && all(agree(named))) {
    return(named[long_rows(fit)])
  }
  if (length(pairs) == 0) {
    warn_pats(
      "rows",
      locate(at(NULL, "data"), "it has none of the fit's columns, so its rows are taken to be in the fit's order."),
      "Pass the whole data frame that was fitted, and they can be checked."
    )
  }
  if (all(agree(kept$rows))) long_rows(fit) else moved_rows(fit, pairs, agree(kept$rows), whole)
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

# The `old` and `new` values of each column that both have, as labels or rounded numbers.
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

# A column with other values was edited since, and says nothing of the order. The rest must tell it.
moved_rows <- function(fit, pairs, in_place, whole) {
  same <- function(pair) identical(sort(pair$old, method = "radix"), sort(pair$new, method = "radix"))
  intact <- in_place | (whole & vapply(pairs, same, logical(1)))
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

# The columns of that data frame that the fit lacks, for its patients.
further_columns <- function(fit, data, names = base::names(data)) {
  rows <- fitted_rows(fit, data)
  data <- if (!is.null(data)) as.list(read_later(fit, data, at(NULL, "data"), strict = FALSE))
  lapply(rlang::set_names(as.character(intersect(names, names(Filter(is.atomic, data))))), function(name) {
    take_rows(plain_column(data[[name]], name, at(NULL, "data")), rows)
  })
}
