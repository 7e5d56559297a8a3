# Prints the results of pats_check_blip().

#' @export
print.pats_drift_check <- function(x, digits = 3, ...) {
  visit <- attr(x, "visit")
  if (is.null(visit) || is.null(x[["p.value"]])) {
    return(print(as.data.frame(x), digits = digits, ...))
  }
  if (x$df == 0) {
    writeLines(paste0("There is no drift to test: each term of `blip` already changes with ", visit, "."))
    return(invisible(x))
  }
  writeLines(paste0("The drift of the shared blip, for each unit of ", visit, "\n"))
  print(attr(x, "estimates"), digits = digits, row.names = FALSE)
  writeLines("")
  print(as.data.frame(x)[-1], digits = digits, row.names = FALSE)
  verdict <- if (x$p.value < 0.05) {
    paste("The blip drifts.", drift_advice(visit, attr(x, "counted")))
  } else {
    "No sign that the blip drifts, though a small study could miss it."
  }
  writeLines(c("", strwrap(verdict)))
  invisible(x)
}

#' @export
print.pats_blip_check <- function(x, digits = 3, ...) {
  if (is.null(attr(x, "estimates")) || is.null(x[["p.value"]])) {
    return(NextMethod())
  }
  writeLines("The conditional expectation (CE) and augmented estimators agree if `blip` is right\n")
  print(attr(x, "estimates"), digits = digits, row.names = FALSE)
  writeLines("")
  print(as.data.frame(x), digits = digits, row.names = FALSE)
  verdicts <- ifelse(
    x$p.value < 0.05,
    paste0(
      "the estimators disagree. Add the missing terms to `blip`, or report pats_aipw_", attr(x, "solver"), "() for ",
      "this stage and the earlier ones. A wrong treatment model can also be the cause: see pats_balance(), and ",
      "pats_crossfit()."
    ),
    "no sign that `blip` is wrong, though a small study could miss it."
  )
  verdicts[x$df %in% 0] <- paste(
    "there is nothing to test. The two estimators are equal whatever the outcomes, as when the models are saturated,",
    "everyone has the same propensity score, or `balance = \"iptw\"`."
  )
  verdicts[is.na(x$df)] <- "a dose has no augmented estimator."
  titles <- attr(x, "titles")[x$stage] %||% paste("Stage", x$stage)
  writeLines(c("", strwrap(paste0(titles, ": ", verdicts), exdent = 2)))
  invisible(x)
}
