# Defines a figure: the content of a plot, which either draw_base() or draw_ggplot() can draw.

# `mark` is "line", "point" or "bar". `x` and `y` are numbers, and `low` and `high` are limits for `y`. Or `y` is a
# factor of categories, and then the limits are for `x`. Besides `title`, `subtitle`, `x_label` and `y_label`, `...` may
# hold:
#
# x_lines, y_lines   data frames of dashed reference lines: `at`, and optionally `panel`
# x_ticks, y_breaks  the positions of an axis's ticks, named by their labels
# tags               a data frame of labelled points: `x`, `y`, `label` and `panel`
# free               whether each panel has its own axes
# columns            the number of columns of panels in base graphics, which then uses smaller text
# mirrored           whether the vertical axis shows absolute values
# dotted, faint      whether a group's points are joined by a dotted line, and whether they are translucent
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

# The positions of at most 5,000 evenly spaced rows out of `count`.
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

# Once the colours repeat, the lines are dashed.
group_lines <- function(count) {
  1 + (seq_len(count) - 1) %/% 8 %% 6
}

# Labels in lines of at most `width` characters.
wrap_labels <- function(labels, width) {
  vapply(labels, wrap_label, character(1), width, USE.NAMES = FALSE)
}

group_shapes <- function(count) {
  rep_len(c(16, 17, 1, 15, 18, 2, 0, 5), count)
}

bar_width <- function(x) {
  if (length(unique(x)) > 1) min(diff(sort(unique(x)))) else 1
}
