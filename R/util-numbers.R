# Small pieces of arithmetic.

row_maxima <- function(x) {
  x[cbind(seq_len(nrow(x)), max.col(x, "first"))]
}

# Kish's effective sample size.
effective_size <- function(weights) {
  sum(weights)^2 / drop(crossprod(as.double(weights)))
}

# The statistic for testing that independent terms `x` have mean zero.
z_score <- function(x) {
  if (any(x != 0)) sum(x) / sqrt(sum(x^2)) else 0
}

skewness <- function(x) {
  mean(c(scale(x))^3)
}

quartiles <- function(x) {
  unique(stats::quantile(x, 1:3 / 4, names = FALSE, type = 1))
}

# Where the line through two points crosses zero.
crossing <- function(x, y) {
  x[1] - y[1] * diff(x) / diff(y)
}

block_diagonal <- function(blocks) {
  owner <- function(size) rep(seq_along(blocks), vapply(blocks, size, integer(1)))
  whole <- matrix(0, length(owner(nrow)), length(owner(ncol)))
  for (k in seq_along(blocks)) {
    whole[owner(nrow) == k, owner(ncol) == k] <- blocks[[k]]
  }
  whole
}

# Times that differ by rounding error alone become equal, at the tolerance of the
# survival package's `timefix`. Those that are so near one of the `anchors` take its value.
tie_times <- function(times, anchors = NULL) {
  distinct <- sort(unique(c(anchors, times[is.finite(times)])))
  near <- diff(distinct) <= sqrt(.Machine$double.eps) * mean(abs(distinct))
  if (!any(near)) {
    return(times)
  }
  group <- cumsum(c(TRUE, !near))
  value <- replace(distinct[!duplicated(group)], group[match(anchors, distinct)], anchors)
  ifelse(is.finite(times), value[group[match(times, distinct)]], times)
}

# Names the fewest rows, up to five, that hold half of the weights.
heaviest_rows <- function(weights, rows) {
  heavy <- utils::head(order(-weights), 5)
  held <- cumsum(weights[heavy]) / sum(weights)
  count <- min(sum(held < 0.5) + 1, length(heavy))
  paste(show_rows(rows[heavy[seq_len(count)]]), if (count == 1) "holds" else "hold", show_percent(held[count]))
}

# At most `most` of the rows `at_risk`, to keep a test quick. They are spread irregularly, in case the data's order
# has a period.
tested_rows <- function(at_risk, most = 50000) {
  rows <- which(at_risk)
  if (length(rows) <= most) {
    return(rows)
  }
  step <- length(rows) / most
  rows[unique(1 + floor(step * (seq_len(most) - 1 + (seq_len(most)^2 * sqrt(2)) %% 1)))]
}

# Those of some `columns` that are not combinations of `earlier` columns and of each other, within each of some
# `sets` of rows.
independent_columns <- function(columns, earlier, sets) {
  for (rows in sets) {
    both <- qr(as_matrix(lapply(c(earlier, columns), `[`, rows), length(rows)))
    columns <- columns[sort(setdiff(both$pivot[seq_len(both$rank)], seq_along(earlier))) - length(earlier)]
  }
  columns
}
