# Whether a shared blip drifts with the visit.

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
  column <- if (attr(x, "counted")) "number" else visit
  verdict <- if (x$p.value < 0.05) {
    paste0(
      "The blip drifts. ", if (attr(x, "counted")) "Make a column `number` that counts each patient's visits. ",
      "Put the visit in it, with update(fit, blip = ~ . * ", column, "), and in `tailor` if the rule may change too."
    )
  } else {
    "No sign that the blip drifts, though a small study could miss it."
  }
  writeLines(c("", strwrap(verdict)))
  invisible(x)
}
