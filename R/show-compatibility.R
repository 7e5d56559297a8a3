#' Which options work together
#'
#' Any two options of a fit work together, and any function can read any fit, unless the pair is listed here.
#' A pair that is listed gives an error that says what to do instead. An argument that would do nothing gives a message.
#' This page is made from the table that those checks use.
#'
#' @eval compatibility_sections()
#' @seealso [pats()] for the options.
#' @name pats-compatibility
NULL

# The tables of ?"pats-compatibility", as roxygen lines.
compatibility_sections <- function() {
  named <- function(keys) paste(features[unique(keys)], collapse = "; ")
  table <- as.data.frame(refusals)
  key <- paste(table$first, table$reason)
  refused <- vapply(split(table, factor(key, unique(key))), function(rows) {
    paste("|", named(rows$first), "|", named(rows$second), "|", rows$reason[1], "|")
  }, character(1))
  idle <- vapply(names(idle_arguments), function(name) {
    paste("|", backticked(name), "|", named(idle_arguments[[name]]$beside), "|", idle_arguments[[name]]$reason, "|")
  }, character(1))
  unname(c(
    "@section Refused:", "| This | does not work with | because |", "| --- | --- | --- |", refused,
    "@section Ignored, with a message:", "| This | does nothing with | because |", "| --- | --- | --- |", idle
  ))
}
