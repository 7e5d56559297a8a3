#' Run scripts written for the authors' `PATS()` function
#'
#' Takes the arguments of the function that Talbot, Moodie and Diorio published
#' with their paper, and returns a list like its result. It is this package's own
#' code, with the paper's `pseudo_outcome = "published"`. New work is better served by [pats_ce_dwols()].
#'
#' @section Where the numbers differ from that script:
#' * `"iptw dwols"` agrees at every stage, and `"ce dwols"` at the last. At
#'   earlier stages the script's CE step projects the fully adaptive blip. The
#'   paper and its tables project the blip with later stages following the
#'   partial rule, and so does this function.
#' * The script's two G-estimation methods stop with errors. These follow the paper.
#' * dWOLS here adds any blip term that `tf.mod` lacks, with a message.
#' * `regret` sums over all stages. For `"iptw dwols"` the script's leaves out the first.
#' * The bootstraps draw other random numbers. The adaptive one calibrates basic
#'   intervals as the script does, but takes `m` from the data's non-regularity
#'   rather than each resample's, and allows any number of stages.
#' * The script reads the column `outcome` of `data`, whatever its `outcome`
#'   argument says. This function does so only if the argument is missing.
#'
#' @section From DTRreg:
#' | `DTRreg()` | [ats_dwols()], [ats_gest()] |
#' | --- | --- |
#' | `blip.mod` | `blip` |
#' | `treat.mod` | `treatment` |
#' | `tf.mod` | `treatment_free` |
#' | `method = "dwols"`, `"gest"` | the function's name |
#' | `weight = "overlap"`, `"ipw"` | `balance = "overlap"`, `"iptw"` |
#' | `var.estim = "sandwich"` | `variance = "sandwich"` |
#' | `var.estim = "bootstrap"`, `bootstrap.controls` | [pats_bootstrap()] with `B` and `m` |
#' | `missing = "drop"` | `na.action = na.omit` |
#'
#' With three or more stages and an earlier treatment in a later blip, DTRreg 2.4
#' puts the optimal earlier treatment there; pats keeps the observed one.
#'
#' @param outcome A numeric vector, or a column of `data`.
#' @param partial.blip.mod,full.blip.mod,tf.mod Lists of one-sided formulas, one
#'   for each stage: `tailor`, `blip` and `treatment_free` of [pats()].
#' @param partial.treat.mod,full.treat.mod Lists of two-sided formulas:
#'   `partial_treatment` (which may be `NULL`) and `treatment` of [pats()].
#' @param data A data frame, or `NULL` to find the variables in the formulas'
#'   environments. Missing values are an error.
#' @param method A string: `"ce dwols"`, `"ce gest"`, `"iptw dwols"` or `"iptw gest"`.
#' @param weight A string: `"default"` (overlap weights) or `"iptw"`.
#' @param var.estim A string: `"none"`, `"bootstrap"` or `"adapt"`.
#' @param B,B2 Whole numbers: the outer and inner bootstrap replicates.
#' @param M A whole number: the resample size for `"bootstrap"`; 0 means all patients.
#' @param verbose A logical: show a progress bar?
#' @param interrupt A logical, accepted and unused: Ctrl-C stops a run.
#' @return A list. `psi`, `opt.treat`, `covmat` and `psi.boot` are lists by stage:
#'   the coefficients, recommendations, bootstrap covariance and replicates (less
#'   any that failed). `regret` is each patient's estimated gain from the rule,
#'   and `opt.Y` their outcome plus that gain. `nonreg`, `M` and `alpha` describe
#'   the bootstrap. What was not computed is empty or `NULL`.
#' @examples
#' set.seed(1)
#' d <- pats_simulate(300, stages = 2)
#' result <- PATS(
#'   outcome = d$Y,
#'   partial.blip.mod = list(~X11, ~X21),
#'   full.blip.mod = list(~ X11 + X12, ~ X21 + X22),
#'   full.treat.mod = list(A1 ~ X11 + X12, A2 ~ X21 + X22),
#'   tf.mod = list(~ X11 + X12, ~ X21 + X22 + A1 + X11 + X12),
#'   data = d, var.estim = "bootstrap"
#' )
#' result$psi
#' result$covmat
#' @rdname authors-interface
#' @export
# nolint start: object_name_linter.
PATS <- function(outcome, partial.blip.mod, full.blip.mod, partial.treat.mod = NULL, full.treat.mod, tf.mod,
                 data = NULL, method = "ce dwols", weight = "default", var.estim = "none",
                 B = 200, B2 = 200, M = 0, verbose = FALSE, interrupt = FALSE) {
  # nolint end
  method <- check_choice(method, "method", c("ce dwols", "ce gest", "iptw dwols", "iptw gest"))
  weight <- check_choice(weight, "weight", c("default", "iptw"))
  variance <- check_choice(var.estim, "var.estim", c("none", "bootstrap", "adapt"))
  check_flag(verbose, "verbose")
  check_flag(interrupt, "interrupt")
  outcome <- if (missing(outcome)) rlang::quo("outcome") else rlang::enquo(outcome)
  supplied <- c("pseudo_outcome", "partial_treatment", if (weight == "default") "balance")
  fit <- supplying(supplied, rlang::inject(pats(
    !!outcome, full.treat.mod, tf.mod, full.blip.mod, partial.blip.mod, data,
    method = sub(" ", "_", method), balance = if (weight == "iptw") "iptw" else "overlap",
    partial_treatment = partial.treat.mod, na.action = stats::na.fail, pseudo_outcome = "published",
    variance = "sandwich"
  )))
  for (j in which(!vapply(fit$stages, has_two_arms, logical(1)))) {
    stop_pats(
      "treatment", locate(at(j, "treatment"), backticked(fit$stages[[j]]$name), " must be binary for `PATS()`."),
      "Use `pats_ce_dwols()` for arms and doses."
    )
  }
  size <- rounded_down(M, "M")
  count <- rounded_down(B, "B")
  fit <- switch(variance,
    bootstrap = pats_bootstrap(fit, count, if (size != 0) size, progress = verbose),
    adapt = pats_adaptive_bootstrap(fit, count, rounded_down(B2, "B2"), calibration = "basic", progress = verbose),
    fit
  )
  authors_result(check_fit(fit))
}

rounded_down <- function(x, name) {
  if (!is_number(x)) {
    stop_argument(name, "one whole number", x)
  }
  if (x != floor(x)) {
    warn_pats("argument", paste0("`", name, "` is not a whole number, and is rounded down to ", floor(x), "."))
  }
  floor(x)
}

authors_result <- function(fit) {
  stages <- seq_along(fit$stages)
  columns <- lapply(stages, function(j) names(rule_columns(fit, j)))
  replicates <- lapply(if (!is.null(fit$inference)) stages, function(j) {
    structure(good_replicates(fit)[, stage_positions(fit, j), drop = FALSE], dimnames = list(NULL, columns[[j]]))
  })
  # The regret is what the published pseudo-outcome would add to the outcome if it covered the first stage as well.
  adaptive <- core_fit(without_tailoring(fit), inference = FALSE)$stages
  regret <- Reduce(`+`, lapply(stages, function(j) {
    pmax(fit$stages[[j]]$blip, 0) - received_codes(fit, j) * adaptive[[j]]$blip
  }))
  nonreg <- fit$inference[["nonregularity"]]
  if (is.null(nonreg) && !is.null(fit$inference)) {
    nonreg <- max(0, nonregularity(fit, vcov(fit))[-1])
  }
  list(
    psi = Map(function(stage, names) stats::setNames(stage$coefficients, names), fit$stages, columns),
    opt.treat = lapply(stages, function(j) predict(fit, stage = j)),
    covmat = lapply(replicates, stats::cov), psi.boot = replicates,
    regret = regret, opt.Y = outcome_values(fit) + regret,
    nonreg = nonreg, M = fit$inference$m, alpha = fit$inference$alpha
  )
}
