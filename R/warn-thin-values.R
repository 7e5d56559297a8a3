# Warns of values that rest on a handful of patients, and names their paths through the treatments.

# `support` is from value_support(), and `names` are its strategies'.
report_thin_values <- function(fit, support, names, adjust) {
  weak <- which(support$weak %||% FALSE)
  if (length(weak) == 0) {
    return(invisible())
  }
  squares <- support$weights[, weak, drop = FALSE]^2
  unit <- group_numbers(list(cluster_index(fit) %||% seq_len(nrow(squares))), nrow(squares))
  # The patients, or clusters, with at least half the largest share of some value's variance.
  shares <- rowsum(squares, unit)
  large <- sweep(shares, 2, apply(shares, 2, max) / 2, `>=`)
  heavy <- which(rowSums(large[unit, , drop = FALSE] & squares > 1e-20) > 0)
  warn_pats(
    "thin_path",
    paste0(
      "Values: ", show_values(names[weak]), if (length(weak) > 1) " rest" else " rests", " heavily on ",
      listing(describe_paths(fit, heavy)), "."
    ),
    c(
      if (adjust) {
        "The intervals and tests allow for so few patients, but overstate the precision for a binary or skewed outcome."
      } else {
        "With `adjust = FALSE` the intervals and tests do not allow for so few patients, and overstate the precision."
      },
      "Compare strategies that more patients followed; for a test, name them in `strategies` of `anova()`."
    )
  )
}

# For each path that some `rows` took, words such as: the 2 patients on the path "A1 = 0; A2 = 1 if R == 0".
describe_paths <- function(fit, rows) {
  codes <- lapply(seq_along(fit$stages), function(j) pad(stage_received(fit, j), fit$stages[[j]]$eligible, -1))
  path <- group_numbers(codes, row_count(fit))
  observed <- ipc_weights(fit, 1) > 0
  conditions <- eligibility_words(fit)
  vapply(split(rows, path[rows]), function(heavy) {
    taken <- vapply(codes, `[`, numeric(1), heavy[1])
    all <- sum(path == path[heavy[1]] & observed)
    count <- show_count(all, row_noun(fit))
    paste0(
      if (length(heavy) < all) paste(length(heavy), "of "), "the ", count,
      if (!all(observed)) " with an outcome",
      if (any(taken >= 0)) {
        paste0(" on the path \"", regime_name(replace(taken, taken < 0, NA), fit, conditions), "\"")
      } else {
        " with no decision"
      },
      if (length(heavy) < all) paste0(" (", show_rows(take_rows(long_rows(fit), stage_index(fit, 1))[heavy]), ")")
    )
  }, character(1), USE.NAMES = FALSE)
}
