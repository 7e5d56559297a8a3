# Prints a sensitivity analysis.

#' @rdname pats_sensitivity
#' @export
print.pats_sensitivity <- function(x, digits = 3, ...) {
  about <- sensitivity_about(x)
  if (is.null(about)) {
    print(as.data.frame(x), digits = digits)
    return(invisible(x))
  }
  percent <- function(share) ifelse(is.na(share), "", show_percent(share))
  table <- as.data.frame(x)
  shown <- c(
    about$variables, "recommendation", if (about$arms > 2) c("treatment", "reference"), "estimate",
    if (any(x$threshold != 0, na.rm = TRUE)) "threshold", "robustness", "robustness.limit", "bound.low", "bound.high"
  )
  table[c("robustness", "robustness.limit")] <- lapply(table[c("robustness", "robustness.limit")], percent)
  stage <- if (about$stages > 1) paste(" at stage", about$stage)
  writeLines(c(
    paste0("Sensitivity to an unmeasured confounder of ", about$treatment, stage),
    if (!is.null(about$effect)) paste("Effects:", about$effect), ""
  ))
  print(table[intersect(shown, names(table))], digits = digits, row.names = FALSE)
  if (length(about$benchmarks) > 0) {
    lines <- unlist(lapply(about$benchmarks, benchmark_line, x, about))
    writeLines(c("", "An unmeasured confounder as strong as", lines))
  }
  writeLines(c(changeable_lines(attr(x, "changeable"), about), "", strwrap(sensitivity_notes(about))))
  invisible(x)
}

# The table's `about` attribute, which describes the analysis; NULL if subsetting has left no row, or removed a column
# that printing and plotting need.
sensitivity_about <- function(x) {
  about <- attr(x, "about")
  needed <- c(
    about$variables, "recommendation", "treatment", "reference", "estimate", "threshold", "scale", "robustness",
    "robustness.limit", outer(c("cy.", "cd.", "bias."), about$benchmarks, paste0)
  )
  if (all(needed %in% names(x)) && nrow(x) > 0) about
}

sensitivity_labels <- function(x, about) {
  profiles <- lapply(unclass(x)[about$variables], function(column) {
    column <- if (is.numeric(column)) signif(column, 6) else column
    if (is.matrix(column)) apply(column, 1, toString) else column
  })
  rival <- ifelse(x$recommendation == x$treatment, as.character(x$reference), as.character(x$treatment))
  paste0(describe_profiles(profiles, nrow(x)), if (about$arms > 2) paste0(": ", x$recommendation, " or ", rival))
}

# Says which recommendations an unmeasured confounder could change, if it were as strong as the benchmark `name`.
benchmark_line <- function(name, x, about) {
  estimated <- !is.na(x$robustness)
  column <- function(prefix) x[[paste0(prefix, name)]][estimated]
  if (!any(estimated)) {
    return(NULL)
  }
  span <- function(shares) paste(unique(show_percent(range(shares))), collapse = " to ")
  changed <- x$robustness[estimated] == 0 | column("bias.") >= abs(x$estimate - x$threshold)[estimated]
  labels <- sensitivity_labels(x, about)[estimated][changed]
  verdict <- if (!any(changed)) {
    "could change no recommendation in this table"
  } else if (all(changed)) {
    "could change every recommendation in this table"
  } else {
    paste("could change the recommendation for", listing(paste0("(", labels, ")"), most = 4))
  }
  shares <- paste0(" (outcome ", span(column("cy.")), ", treatment ", span(column("cd.")), ") ")
  strwrap(paste0(name, shares, verdict), indent = 2, exdent = 4)
}

# A result that an earlier version saved has no `shares`.
changeable_lines <- function(shares, about) {
  if (length(shares) > 0) {
    labels <- c(sprintf("as strong as %s", about$benchmarks), if (!is.null(about$strength)) "of the given `strength`")
    c(
      "", paste0("Share of all the fitted ", about$noun, "s whose recommendation could change, with a confounder"),
      paste0("  ", labels, ": ", show_percent(shares))
    )
  }
}

sensitivity_notes <- function(about) {
  paste(collapse = " ", c(
    "`robustness` is the robustness value. To change a recommendation, an unmeasured confounder must explain at least",
    "that share of the residual variation in both the outcome and the treatment's weights (a partial R-squared),",
    "or more of one if it explains less of the other.",
    paste0("At `robustness.limit`, the ", show_percent(about$level), " interval could include the other choice;"),
    "0% means that it already does.",
    if (length(about$benchmarks) > 0) {
      "Beside each measured confounder are its own two shares. A range is over the table's rows, and is no interval."
    },
    if (!is.null(about$strength)) {
      paste0(
        "The bounds are for shares of ", show_percent(about$strength[["cy"]]), " (outcome) and ",
        show_percent(about$strength[["cd"]]), " (treatment)."
      )
    },
    if (about$stage < about$stages) "Later stages are assumed to have no unmeasured confounder.",
    if (about$known) "The propensity scores were given. If they were used to randomise, there is no confounding."
  ))
}
