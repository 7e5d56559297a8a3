# A figure is what a plot shows, apart from how it is drawn: by draw_base() or by draw_ggplot().

# `mark` is "line", "point" or "bar". `x` and `y` are numbers, or `y` is a factor
# of categories, and then `low` and `high` lie along `x`. `x_lines` and
# `y_lines` are data frames of reference lines: `at`, and optionally `panel`. `dotted` joins a group's points.
new_figure <- function(mark, x, y, low = NA_real_, high = NA_real_, group = "", panel = "", ...) {
  in_order <- function(values) if (is.factor(values)) droplevels(values) else factor(values, unique(values))
  data <- data.frame(x = x, y = y, low = low, high = high, group = in_order(group), panel = in_order(panel))
  figure <- list(mark = mark, data = data, ...)
  if (is.factor(y)) {
    # The first category goes on top, and groups sit side by side within one.
    categories <- rev(levels(in_order(y)))
    groups <- nlevels(data$group)
    figure$y_ticks <- rlang::set_names(seq_along(categories), categories)
    figure$data$y <- match(y, categories) - 0.6 * (as.integer(data$group) - (groups + 1) / 2) / groups
  }
  figure
}

as_categories <- function(labels) {
  factor(labels, unique(labels))
}

thinned <- function(count) {
  unique(round(seq(1, count, length.out = 5000)))
}

# A label in lines of at most `width` characters. A long name breaks at its underscores, or anywhere.
wrap_label <- function(label, width) {
  if (is.null(label) || nchar(label, "width") <= width) {
    return(label)
  }
  pattern <- paste0(".{1,", width, "}(?:$|(?<=[ _.]))|.{", width, "}")
  paste(trimws(regmatches(label, gregexpr(pattern, label, perl = TRUE))[[1]]), collapse = "\n")
}

# Okabe and Ito's palette, with grey in place of its faint yellow.
group_colours <- function(count) {
  rep_len(c("#0072B2", "#D55E00", "#999999", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"), count)
}

group_shapes <- function(count) {
  rep_len(c(16, 17, 1, 15, 18, 2, 0, 5), count)
}

bar_width <- function(x) {
  if (length(unique(x)) > 1) min(diff(sort(unique(x)))) else 1
}
