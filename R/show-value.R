# Prints the result of pats_value().

printed_values <- c("estimate", "conf.low", "conf.high", "difference", "difference.low", "difference.high")

#' @export
print.pats_value <- function(x, digits = 3, ...) {
  complete <- all(c("strategy", printed_values) %in% names(x)) && !is.null(attr(x, "level")) && nrow(x) > 0
  if (!complete || !has_reference(x)) {
    return(NextMethod())
  }
  if (!is.null(x[["time"]])) {
    return(print_curves(x, digits))
  }
  writeLines(paste0(
    mean_words(attr(x, "outcome")), " under each strategy, cross-fitted, with ", show_percent(attr(x, "level")),
    " intervals\n"
  ))
  print(value_lines(x, digits, "Value"), quote = FALSE)
  print_value_notes(x)
}

# As in "Mean score". A survival time that is restricted to a horizon has a name of its own.
mean_words <- function(outcome) {
  sub("^Mean survival((?: free of .*)? to )", "Restricted mean survival time\\1", paste("Mean", outcome), perl = TRUE)
}

# Marks the rows that the differences are taken from: the chosen `reference` strategy, or else the first at each time.
reference_rows <- function(x) {
  chosen <- attr(x, "reference")
  if (is.null(chosen)) !duplicated(x[["time"]] %||% numeric(nrow(x))) else x$strategy == chosen
}

has_reference <- function(x) {
  rows <- reference_rows(x)
  sum(rows) == max(length(unique(x[["time"]])), 1) && isTRUE(all(x$difference[rows] == 0))
}

# The attribute `twins` names, for an estimated rule, the fixed strategy that it equals when fitted on all the data.
print_value_notes <- function(x) {
  twins <- attr(x, "twins")
  twins <- twins[names(twins) %in% x$strategy & twins %in% x$strategy]
  notes <- vapply(unique(twins), function(twin) {
    rules <- names(twins)[twins == twin]
    paste0(
      "On all the data, the ", listing(rules), if (length(rules) > 1) " are \"" else " is \"", twin, "\". The values ",
      "differ because a rule's value allows for the error in estimating the rule: each patient is evaluated under ",
      "the rule from the other folds, and some of those rules recommend other treatments. The fixed strategy's ",
      "value does not allow for that strategy having been chosen from these data."
    )
  }, character(1))
  for (note in c(attr(x, "note"), notes, thin_note(x), seed_note(x))) {
    writeLines(c("", strwrap(note)))
  }
  invisible(x)
}

thin_note <- function(x) {
  spread <- attr(x, "spread")
  df <- spread$support$df
  names <- rownames(spread$covariance[[1]])
  thin <- which(is.finite(df) & names %in% x$strategy)
  if (length(thin) > 0) {
    paste0(
      "Some values rest on few patients, so their intervals have few degrees of freedom: ",
      listing(paste0(signif(df[thin], 2), " for \"", names[thin], "\"")), "."
    )
  }
}

seed_note <- function(x) {
  seeds <- attr(x, "seeds")
  if (isTRUE(seeds$repeats > 1)) {
    paste0(
      "Averaged over ", seeds$repeats, " splits into folds. The seed moves these values with a standard deviation of ",
      "at most ", format(signif(max(seeds$error), 2), scientific = FALSE), "."
    )
  } else if (any(seeds$unstable %in% x$strategy)) {
    paste0(
      "The value of ", show_values(intersect(seeds$unstable, x$strategy)), " depends on the seed, because the folds ",
      "estimate different rules. Use `repeats = 20` to average over several splits and report the noise that remains."
    )
  }
}

value_lines <- function(x, digits, heading) {
  # Enough decimals to show the narrowest interval, and the same in each column.
  widest <- if (is.null(x[["time"]])) 1e3 else 0.01
  decimals <- min(max(digits - 2 - floor(log10(min(x$std.error[x$std.error > 0], widest))), 0), 10)
  number <- function(values) format(round(values, decimals), nsmall = decimals, scientific = FALSE)
  interval <- function(columns) do.call(sprintf, c("%s (%s to %s)", unname(lapply(as.list(x)[columns], number))))
  named <- !is.na(x[["treatment"]]) & !endsWith(x$strategy, "for all")
  strategy <- paste0(x$strategy, ifelse(named, paste0(" (", x[["treatment"]], ")"), ""))
  chosen <- !is.null(attr(x, "reference"))
  differences <- replace(interval(printed_values[4:6]), reference_rows(x), if (chosen) "reference" else "")
  table <- cbind(interval(printed_values[1:3]), differences)
  dimnames(table) <- list(strategy, c(heading, if (chosen) "Reference minus this" else "First row minus this"))
  table
}

# What the times are, as in "Time, months".
time_heading <- function(x) {
  paste(c("Time", attr(x, "unit")), collapse = ", ")
}

time_words <- function(x, time) {
  if (is.null(attr(x, "unit"))) paste("time", format(time)) else paste(format(time), attr(x, "unit"))
}

curve_heading <- function(x) {
  capitalised(attr(x, "outcome") %||% "probability of no event")
}

print_curves <- function(x, digits) {
  writeLines(paste0(
    curve_heading(x), " under each strategy, cross-fitted, with pointwise ", show_percent(attr(x, "level")),
    " intervals"
  ))
  for (time in unique(x$time)) {
    writeLines(paste0("\nAt ", time_words(x, time)))
    print(value_lines(x[x$time == time, ], digits, "Probability"), quote = FALSE)
  }
  print_value_notes(x)
}
