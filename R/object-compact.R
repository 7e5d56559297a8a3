# Stores each column of a large fit once.
#
# Several designs use the same column. In memory they share it, but saveRDS() writes it out for each. So a large fit is
# handed to the user with its repeats taken out, and check_fit() puts them back; no other code sees the difference.

# A fit with fewer rows is small however it is stored.
least_compact_rows <- 10000

compact_if_large <- function(fit) {
  if (row_count(fit) < least_compact_rows) fit else compact_fit(fit)
}

# Replaces each column that is repeated, or has a short_form(), by a word, and lists them in `repeats`. An entry has the
# `places` of the columns, as indices for `[[`, and either that form or the place of their `source`.
compact_fit <- function(fit) {
  places <- long_columns(fit, match(c("arguments", "columns", "stages", "input"), names(fit), 0))
  columns <- lapply(places, function(place) fit[[place]])
  sources <- first_equal(columns)
  repeats <- list()
  for (k in unique(sources)) {
    short <- short_form(columns[[k]])
    own <- places[setdiff(which(sources == k), if (is.null(short)) k)]
    if (length(own) > 0) {
      repeats <- c(repeats, list(c(list(places = own), short %||% list(source = places[[k]]))))
    }
    for (place in own) {
      fit[[place]] <- "repeated"
    }
  }
  fit$repeats <- repeats
  fit
}

expand_fit <- function(fit) {
  for (entry in fit$repeats) {
    column <- as.double(entry$indicator %||% rep(entry$value, row_count(fit)) %||% fit[[entry$source]])
    for (place in entry$places) {
      fit[[place]] <- column
    }
  }
  fit$repeats <- NULL
  fit
}

# The places of the plain numeric vectors that have a value for each of the fit's rows, within some `components`.
long_columns <- function(fit, components) {
  n <- row_count(fit)
  search <- function(x, place) {
    if (typeof(x) == "list") {
      x <- unclass(x)
      unlist(lapply(seq_along(x), function(k) search(x[[k]], c(place, k))), recursive = FALSE)
    } else if (is.numeric(x) && length(x) == n && is.null(attributes(x))) {
      list(place)
    }
  }
  unlist(lapply(components[components > 0], function(k) search(fit[[k]], k)), recursive = FALSE)
}

# For each column of doubles, the position of the first column with the same values. Integers are left as they are.
first_equal <- function(columns) {
  sampled <- round(seq(1, length(columns[[1]]), length.out = 200))
  samples <- lapply(columns, function(x) as.double(x[sampled]))
  keys <- vapply(samples, rlang::hash, character(1))
  sources <- seq_along(columns)
  for (k in which(duplicated(keys) & vapply(columns, is.double, logical(1)))) {
    earlier <- which(keys == keys[k] & seq_along(keys) < k)
    same_bits <- function(i) identical(as.double(columns[[i]]), columns[[k]], num.eq = FALSE, single.NA = FALSE)
    # The quickest comparisons come first: with a column that shares its memory, and then with one of doubles.
    earlier <- earlier[order(!vapply(columns[earlier], is.double, logical(1)))]
    same <- Find(function(i) rlang::is_reference(columns[[i]], columns[[k]]), earlier) %||%
      Find(same_bits, earlier)
    sources[k] <- sources[same %||% k]
  }
  sources
}

# For a column of doubles: its `value` if it is constant, or a byte for each row if it is an `indicator`; else NULL.
short_form <- function(x) {
  first <- utils::head(x, 100)
  if (!is.double(x) || anyNA(first)) {
    NULL
  } else if (all(first == x[1]) && isTRUE(min(x) == max(x))) {
    list(value = x[1])
  } else if (all(first %in% 0:1) && isTRUE(all(x * x == x))) {
    list(indicator = as.raw(x))
  }
}
