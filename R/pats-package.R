#' pats: partially adaptive treatment strategies
#'
#' Estimates treatment rules that use only a few patient traits, yet stay doubly
#' robust to the confounders and effect modifiers that they leave out. Start
#' with [pats_ce_dwols()] and `vignette("pats")`.
#'
#' One default departs from the paper: see `pseudo_outcome` in [pats()].
#'
#' @section Limits:
#' These are checked before anything large is allocated.
#' * A design may have at most 2,000 columns.
#' * A factor with more than 50 levels, and fewer than two patients a level, is
#'   taken for an identifier and refused.
#' * A fit, and the replicates of a bootstrap, must fit in the available memory.
#'
#' @section Options:
#' * `pats.threads`: the threads of a fit, a value or a selection, and of a bootstrap
#'   when `threads` is not given. By
#'   default every processor is used, but at most two under `R CMD check`.
#' * `pats.memory`: the bytes that a call may use. By default it is the least of
#'   what Linux reports as available and what the limits of the process and of its
#'   control group leave; on other systems, 16 GB.
#' * `pats.instructions`: `"best"` lets a bootstrap use AVX-512 or AVX2 where the
#'   processor has it, `"avx2"` only the latter, and `"portable"` neither. `"scalar"`
#'   fits one replicate at a time. They agree to rounding error.
#' * `pats.merge`: `FALSE` stops equal rows from being merged. It changes the
#'   speed and nothing else.
#'
#' @section Conditions:
#' Errors inherit from `pats_error`, warnings from `pats_warning` and messages
#' from `pats_message`. Each has a narrower class too, such as
#' `pats_warning_missing`, so that one kind can be silenced with
#' `suppressWarnings(classes = )`.
#'
#' @references Talbot D, Moodie EEM, Diorio C. Double robust estimation of
#'   partially adaptive treatment strategies.
#' @useDynLib pats, .registration = TRUE
#' @importFrom rlang %||% .data
#' @importFrom stats coef confint df.residual fitted formula model.frame nobs predict residuals update vcov weights
#' @aliases NULL pats-package
#' @keywords internal
"_PACKAGE"
