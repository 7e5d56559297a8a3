# Reads the labels of patients and clusters, which are names even if they look like numbers.

# As eval_column_argument(), but it refuses or avoids any arithmetic that would give two units one label.
eval_label_argument <- function(quosure, data, name) {
  data <- with_columns(data, lapply(Filter(is_long_integer, as.list(data)), as.character))
  column <- eval_column_argument(quosure, data, name)
  check_label_sum(column, data, at(NULL, name))
  if (is_long_integer(column$value)) replace(column, "value", list(as.character(column$value))) else column
}

# Whether `x` has integers that a double cannot tell apart.
is_long_integer <- function(x) {
  inherits(x, "integer64") && requireNamespace("bit64", quietly = TRUE) &&
    any(abs(suppressWarnings(as.double(x))) >= 2^53, na.rm = TRUE)
}

# `~ site + number` looks like a model formula, but adds the columns. That is harmless only if it merges nothing, as in
# `1000 * site + number`.
check_label_sum <- function(column, data, where) {
  columns <- column$columns
  if (length(columns) < 2 || is.null(data) || !all(called_in(column$source) %in% c("+", "*", "/", "("))) {
    return(invisible())
  }
  known <- !is.na(column$value)
  combinations <- length(unique(group_numbers(lapply(as.list(data)[columns], unclass), nrow(data))[known]))
  labels <- length(unique(column$value[known]))
  if (labels < combinations) {
    stop_pats(
      "labels",
      locate(
        where, backticked(column$label), " is evaluated as arithmetic, which gives ", show_count(combinations),
        " combinations of ", show_names(columns), " only ", show_count(labels, "label"), "."
      ),
      paste0(
        "For a label for each combination, use `", deparse1(rlang::call2("paste", !!!rlang::syms(columns))), "`. ",
        "If you intend the arithmetic, put it in `I()`."
      )
    )
  }
}
