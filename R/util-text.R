# Numbers, names and lists as they are shown in messages.

# Joins items as "a, b and c", and cuts a long list short.
listing <- function(items, last = "and", most = 6) {
  if (length(items) > most) {
    items <- c(items[seq_len(most - 1)], paste(length(items) - most + 1, "more"))
  }
  if (length(items) < 2) {
    return(paste(items, collapse = ""))
  }
  paste(paste(items[-length(items)], collapse = ", "), last, items[length(items)])
}

backticked <- function(names) {
  ifelse(grepl("`", names, fixed = TRUE), names, paste0("`", names, "`"))
}

show_names <- function(names, ...) {
  listing(backticked(names), ...)
}

show_values <- function(values, ...) {
  is_text <- is.character(values) || is.factor(values)
  listing(if (is_text) encodeString(as.character(values), quote = "\"") else as.character(values), ...)
}

show_count <- function(count, noun = NULL) {
  number <- format(count, big.mark = ",", scientific = FALSE, trim = TRUE)
  if (is.null(noun)) number else paste0(number, " ", noun, ifelse(count == 1, "", "s"))
}

show_percent <- function(share) {
  paste0(round(100 * share, 1), "%")
}

show_object <- function(x) {
  if (is.null(x)) {
    "NULL"
  } else if (is.atomic(x) && length(x) == 1 && !is.object(x)) {
    show_values(x)
  } else {
    paste("of class", class(x)[1], "and length", length(x))
  }
}

show_rows <- function(rows) {
  paste(if (length(rows) > 1) "rows" else "row", listing(rows))
}

show_range <- function(range) {
  paste(signif(range, 4), collapse = " to ")
}

show_number <- function(x) {
  format(x, scientific = FALSE, digits = 15)
}

# A value with its unit, and a date as a date.
show_quantity <- function(x, digits = 15) {
  if (inherits(x, "difftime")) paste(signif(as.double(x), digits), units(x)) else as.character(x)
}

show_bytes <- function(bytes) {
  paste(show_count(signif(bytes / 1e9, 2)), "GB")
}

capitalised <- function(text) {
  sub("^(.)", "\\U\\1", text, perl = TRUE)
}

# Each of `n` rows in words, as in "sex = F, age = 60".
describe_profiles <- function(columns, n) {
  if (length(columns) == 0) {
    return(rep("everyone", n))
  }
  do.call(paste, c(unname(Map(paste, names(columns), "=", lapply(columns, show_quantity))), sep = ", "))
}
