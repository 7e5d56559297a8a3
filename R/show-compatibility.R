#' Which options work together
#'
#' This page lists the options of [pats()] and [pats_crossfit()] that cannot be combined, and the functions that cannot
#' be used with some kinds of fit. Any pair that is not listed here works together.
#'
#' A pair in the first table gives an error, which says what to do instead. An argument in the second table has no
#' effect on the fit, and a message says so. The package's checks use these same tables.
#'
#' The tables refer to the conditional expectation (CE), integrate, inverse probability of treatment weighting (IPTW)
#' and augmented estimators, and to dynamic weighted ordinary least squares (dWOLS). [pats-estimators] describes them
#' all. A *blip* is the causal effect of a stage's treatment, and `shared` is an argument of [by_visit()].
#'
#' @eval compatibility_sections()
#' @family estimators
#' @concept unsupported options
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(500)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, patients)
#'
#' # An IPTW estimator does not work with a decision tree, so this is an error.
#' try(update(fit, method = "iptw_dwols", tailor = rule_tree(~X1)))
#'
#' # G-estimation does not use `balance`, so this gives a message.
#' coef(update(fit, method = "ce_gest", balance = "iptw"))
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
    "@section Combinations that give an error:",
    "| This option | does not work with | because |", "| --- | --- | --- |", refused,
    "@section Arguments that are ignored:",
    "| This argument | has no effect with | because |", "| --- | --- | --- |", idle
  ))
}
