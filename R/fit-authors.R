#' Run scripts written for the authors' `PATS()` function
#'
#' Talbot, Moodie and Diorio published an R function, `PATS()`, with their paper on partially adaptive treatment
#' strategies. This function takes the same arguments and returns a list of the same form, so that scripts written for
#' theirs can run with this package. For a new analysis, use [pats_ce_dwols()], which has more options and returns a fit
#' that you can summarise, plot and evaluate.
#'
#' The computation is this package's own, and its assumptions are those of [pats()]. Every treatment must be binary.
#' With several stages, `PATS()` uses the paper's `pseudo_outcome = "published"`, which can be biased; see the section
#' "Several stages" of [pats()].
#'
#' A *blip* is the causal effect of a stage's treatment. The full blip depends on all the effect modifiers, and the
#' partial blip only on the tailoring variables. [pats-estimators] explains the methods: conditional expectation (CE) or
#' inverse probability of treatment weighting (IPTW), each solved by dynamic weighted ordinary least squares (dWOLS) or
#' G-estimation.
#'
#' @section Differences from the authors' script:
#' * The estimates of `"iptw dwols"` agree with the script's at every stage, and those of `"ce dwols"` agree at the last
#'   stage. At earlier stages, the script's CE step uses the blip with the fully adaptive rule followed afterwards. The
#'   paper and its tables use the blip with the partially adaptive rule followed afterwards, and so does this function.
#' * The script's two G-estimation methods stop with errors. Here they follow the paper.
#' * Here, dWOLS adds any term of the blip that `tf.mod` lacks, with a message.
#' * Here, `regret` is summed over all the stages. With `"iptw dwols"`, the script leaves out the first stage.
#' * The bootstraps use different random numbers. The adaptive bootstrap calibrates basic intervals, as the script does.
#'   However, it computes the resample size from the non-regularity estimated in the original data, and not in each
#'   resample. It also allows any number of stages.
#' * The script always reads the outcome from the column `outcome` of `data`, whatever its `outcome` argument says. This
#'   function reads that column only if the argument is missing.
#'
#' @section Moving from DTRreg:
#' The DTRreg package estimates fully adaptive dynamic treatment regimes. In pats, [ats_dwols()] and [ats_gest()]
#' estimate those regimes, with the following arguments.
#'
#' | In `DTRreg()` | In pats |
#' | --- | --- |
#' | `blip.mod` | `blip` |
#' | `treat.mod` | `treatment` |
#' | `tf.mod` | `treatment_free` |
#' | `method = "dwols"`, `"gest"` | `ats_dwols()`, `ats_gest()` |
#' | `weight = "overlap"`, `"ipw"` | `balance = "overlap"`, `"iptw"` |
#' | `var.estim = "sandwich"` | `variance = "sandwich"` |
#' | `var.estim = "bootstrap"`, `bootstrap.controls` | [pats_bootstrap()] with `B` and `m` |
#' | `missing = "drop"` | `na.action = na.omit` |
#'
#' The estimates can differ if there are three or more stages and a later blip includes an earlier treatment. DTRreg 2.4
#' evaluates that blip at the optimal earlier treatment, whereas pats evaluates it at the observed one.
#'
#' @param outcome A numeric vector, or a column of `data`: the final outcome.
#' @param partial.blip.mod,full.blip.mod,tf.mod Lists of one-sided formulas, one for each stage. They are the arguments
#'   `tailor`, `blip` and `treatment_free` of [pats()], in that order.
#' @param partial.treat.mod,full.treat.mod Lists of two-sided formulas, one for each stage: the propensity score models.
#'   They are the arguments `partial_treatment` and `treatment` of [pats()]. `partial.treat.mod` may be `NULL`.
#' @param data A data frame, or `NULL` to find the variables in the formulas' environments. Missing values are an error.
#' @param method A string that names the estimator: `"ce dwols"`, `"ce gest"`, `"iptw dwols"` or `"iptw gest"`.
#' @param weight A string that chooses the balancing weights of dWOLS: `"default"` for overlap weights, or `"iptw"`.
#' @param var.estim A string that chooses the variance estimator: `"none"`, `"bootstrap"`, or `"adapt"` for the adaptive
#'   m-out-of-n bootstrap.
#' @param B,B2 Whole numbers: the number of bootstrap replicates, and the number of inner replicates for `"adapt"`.
#' @param M A whole number: the resample size for `"bootstrap"`. The default, 0, means the number of patients.
#' @param verbose A logical: whether to show a progress bar.
#' @param interrupt A logical, which is accepted but not used. Press Ctrl-C to stop a run.
#' @return A list with the following components. Those that were not computed are empty or `NULL`.
#' * `psi`: a list with each stage's coefficients of the partial blip.
#' * `opt.treat`: a list with each stage's recommended treatments.
#' * `covmat`: a list with each stage's bootstrap covariance matrix.
#' * `psi.boot`: a list with each stage's bootstrap replicates, without any that failed.
#' * `regret`: each patient's estimated improvement in outcome if they had followed the rule.
#' * `opt.Y`: each patient's observed outcome plus their `regret`.
#' * `nonreg`: the estimated non-regularity, which is the proportion of patients whose best later treatment is unclear.
#' * `M`: the resample size of the bootstrap.
#' * `alpha`: the tuning parameter that the adaptive bootstrap chose; see [pats_adaptive_bootstrap()].
#' @references
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#'
#' Wallace, M. P., Moodie, E. E. M. and Stephens, D. A. (2017). Dynamic treatment regimen estimation via
#' regression-based techniques: Introducing R package DTRreg. *Journal of Statistical Software*, 80(2), 1--20.
#' \doi{10.18637/jss.v080.i02}
#' @family estimators
#' @concept DTRreg
#' @examples
#' set.seed(1)
#' d <- pats_simulate(300, stages = 2)
#'
#' # A two-stage analysis, written as for the authors' function.
#' result <- PATS(
#'   outcome = d$Y,
#'   partial.blip.mod = list(~X11, ~X21),
#'   full.blip.mod = list(~ X11 + X12, ~ X21 + X22),
#'   full.treat.mod = list(A1 ~ X11 + X12, A2 ~ X21 + X22),
#'   tf.mod = list(~ X11 + X12, ~ X21 + X22 + A1 + X11 + X12),
#'   data = d, var.estim = "bootstrap"
#' )
#'
#' # Each stage's coefficients, and their bootstrap covariance matrix.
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
