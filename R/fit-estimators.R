#' Estimate a treatment strategy
#'
#' The eight `pats_*()` estimators find the best rule that uses only the variables
#' in `tailor`, while adjusting for every effect modifier in `blip`. The two
#' `ats_*()` estimators find the fully adaptive rule, which uses all of `blip`.
#' `pats()` picks one by name. Start with `pats_ce_dwols()`.
#'
#' With several stages **one default departs from the paper**: see `pseudo_outcome`.
#'
#' A *blip* is the mean gain in outcome from a stage's treatment over its
#' reference, with the best rule followed afterwards. Each stage's full blip is
#' solved by dynamic weighted least squares (`dwols`) or G-estimation (`gest`),
#' and reduced to the tailoring variables in one of four ways:
#'
#' * **CE** regresses it on `tailor`.
#' * **Integrate** averages it over the other variables, as `density` says. The
#'   rule follows that average, and [coef()] is its projection on `tailor`.
#' * **IPTW** instead weights the other variables' confounding away.
#' * **AIPW**, the augmented estimator, is CE with each patient's weighted residual added.
#'
#' CE and integrate are doubly robust: `blip` must be right, and so must one of
#' `treatment` and `treatment_free`. IPTW needs `treatment` to be right and,
#' with several stages, the later stages' `blip` too. AIPW holds whenever CE does, and
#' also with a wrong `blip` if `treatment` is right; its price is variance where overlap
#' is poor. It is not for a dose. [pats_check_blip()] compares it with CE.
#' `vignette("methods")` gives the formulas and the assumptions.
#'
#' @section Data:
#' A treatment has two values; or it is a factor or text with more, the *arms*; or it
#' is a [dose()]. Stages may differ. The reference is the smaller number, `FALSE`, or
#' the first level (for text, the first in alphabetical order). Printing the fit
#' shows it, and unless it is 0 or `FALSE` the tables name both values. Where an
#' earlier treatment of two values is a covariate, it counts as 0 for its reference and 1
#' otherwise, unless it stands inside a function such as `I()`.
#'
#' A list or vector with an entry for each stage is matched by its names, if it has any:
#' the treatments' own, those of the list `treatment`, or `stage1`, `stage2` and so on.
#'
#' Factors, ordered ones too, get treatment contrasts unless they carry their
#' own, and unused levels are dropped. Labelled columns count as their values.
#' Text that looks like numbers is refused. Bases such as `poly()` and
#' `splines::ns()` are built on the rows that the stage uses, and are reused by
#' [predict.pats()]. A collinear term in a nuisance model is dropped with a
#' warning; in `blip` or `tailor` it is an error. [pats-package] lists the limits
#' on size.
#'
#' @param outcome The final outcome: numeric, logical, a factor of two levels
#'   (the second counts as 1), or `Surv(time, event)`.
#'   Like `weights` and `cluster`, it is a bare column or expression, a column
#'   name as a string, a one-sided formula, or a vector.
#' @param treatment A formula `A ~ confounders` for the propensity model (logistic,
#'   multinomial for arms, or normal for a dose), or a list with one for each stage, first stage first.
#' @param treatment_free A one-sided formula, or a list of them: the outcome
#'   under the reference treatment. dWOLS adds any blip term that it lacks.
#' @param blip A one-sided formula, or a list of them: every effect modifier.
#' @param tailor A one-sided formula, or a list of them: what the rule may use. It is a
#'   line in those terms, unless the formula is a [rule_tree()].
#' @param data A data frame with a row for each patient, or see `visits`. Variables that it lacks
#'   are looked for in the formulas' environments. Inside `with()`, as for imputations, leave it out: that call's
#'   columns then come first, even for a formula that was stored earlier.
#' @param ... Must be empty, so that a misspelt argument is an error.
#' @param method A string: `"ce_dwols"`, `"ce_gest"`, `"integrate_dwols"`,
#'   `"integrate_gest"`, `"iptw_dwols"`, `"iptw_gest"`, `"aipw_dwols"`,
#'   `"aipw_gest"`, `"ats_dwols"` or `"ats_gest"`.
#' @param balance A string: the weights of dWOLS, `"overlap"` or `"iptw"`.
#'   G-estimation has none, and a dose has its own.
#' @param pseudo_outcome A string, for several stages: `"consistent"`, or the
#'   paper's `"published"`. That one depends on which later treatment is the reference,
#'   and can give the wrong rule: it is biased when a treatment acts through a
#'   later modifier that the rule leaves out, or moves a tailoring variable that
#'   is related to one. A published fit warns if the two differ by more than a
#'   standard error, which misses smaller biases. The consistent one had 1.3 times the
#'   standard deviation in `vignette("validation")`.
#' @param variance A string: `"sandwich"`, `"jackknife"`, or `"auto"` for the
#'   sandwich in large samples and the jackknife elsewhere. See [confint.pats()].
#' @param density A string, for the integrate estimators. `"empirical"` averages
#'   within each combination of the tailoring variables. `"marginal"` averages
#'   over everyone, and is valid only if the other modifiers are independent of
#'   the tailoring variables. `"kernel"` averages locally over those that are
#'   numeric with more than ten values; it has no sandwich variance.
#' @param bandwidth `NULL`, or positive numbers named by tailoring variable: the
#'   standard deviations of the Gaussian kernel.
#' @param partial_treatment `NULL`, a formula or a list of them, for the IPTW
#'   estimators: the propensity model on the tailoring variables. By default it
#'   is `tailor`.
#' @param censoring `NULL`; [censoring_augmented()] or [dropout_augmented()]; or [censoring_weights()],
#'   [censoring_aft()] or [dropout_weights()].
#' @param weights `NULL` or numeric case weights. Whole numbers give the same
#'   estimates as repeated rows, but variances treat them as sampling weights.
#'   Rows of weight zero are left out, as by `subset`.
#' @param cluster `NULL` or group labels. The sandwich variance, the bootstraps
#'   and cross-fitting then keep each group whole.
#' @param eligible `NULL`, or a list with an entry for each stage: `NULL`, or a
#'   logical vector, formula or column name that says who had a decision there.
#'   The others may have `NA` at that stage, and stay in the other stages. Stages
#'   with no patient in common may share a treatment's column.
#' @param propensity `NULL`, or a list with an entry for each stage: `NULL`, or
#'   the known probability of the non-reference treatment, as one number, a
#'   vector, a formula or a column name. For arms it is a probability for each, or a
#'   matrix with a column for each, in order or by name. It replaces that stage's model,
#'   and is held fixed in the variances. A vector with a number for each stage, or
#'   one number for them all, will do for the list.
#' @param maximize A logical: is a larger outcome better?
#' @param threshold The least gain, in the outcome's units, that justifies a treatment
#'   over the reference: one number, one for each stage, or a list with an entry for
#'   each stage that may have a number for each other arm. The rule picks the largest
#'   gain less its threshold, and earlier stages assume that it does. The coefficients
#'   stay blips. It is not for a dose.
#' @param target `NULL`, or a data frame of the variables in `blip` and `tailor`: the
#'   patients to average over, in place of the study's. It is for CE and integrate at one
#'   stage, and counts as fixed in the variances unless it is a [target_sample()].
#'   **A saved fit holds these rows too.**
#' @param visits `NULL`, or [by_visit()] if `data` has a row for each patient and visit.
#' @param subset `NULL`, a logical condition or row numbers: the rows to use.
#' @param na.action A function or its name: [na.omit()], [na.exclude()] or
#'   [na.fail()]. Dropped rows are reported in a warning.
#' @return An object of class `pats`, which is plain data and can be saved with
#'   [saveRDS()]. [pats-package] lists the functions that read it. You may rely on these components, in a fit
#'   from any version:
#' * `coefficients`: the partial blip's coefficients, as [coef.pats()] gives them.
#' * `method`: the estimator's name, such as `"ce_dwols"`.
#' * `call`: the call that made the fit.
#' * `na.action`: the rows that were dropped for missing values, if there were any.
#' * `inference`: `NULL`, or the result of [pats_bootstrap()], whose page lists its parts.
#' * `censoring$weight`: with weighted or augmented follow-up, the inverse probability of censoring weights. There is
#'   one for each patient (each visit, if visits share a rule), and a column for each stage if there are several.
#' * `format_version`: the number of the format in which the fit is stored.
#'
#' The other components are internal, and may change.
#' @seealso [pats-compatibility] for the options that do not work together.
#' @examples
#' set.seed(1)
#' patients <- pats_simulate(1000, stages = 2)
#' fit <- pats_ce_dwols(
#'   outcome = Y,
#'   treatment = list(A1 ~ X11 + X12, A2 ~ X21 + X22 + A1),
#'   treatment_free = list(~ X11 + X12, ~ X21 + X22 + A1 * (X11 + X12)),
#'   blip = list(~ X11 + X12, ~ X21 + X22),
#'   tailor = list(~X11, ~X21),
#'   data = patients
#' )
#' summary(fit)
#' predict(fit, data.frame(X21 = 0:1), stage = 2)
#'
#' # The other estimators take the same arguments.
#' patients <- pats_simulate(1000)
#' model <- list(
#'   outcome = "Y", treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, data = patients
#' )
#' partial <- c(model, tailor = ~X1)
#' coef(do.call(pats_ce_gest, partial))
#' coef(do.call(pats_integrate_dwols, partial))
#' coef(do.call(pats_integrate_gest, partial))
#' coef(do.call(pats_iptw_dwols, partial))
#' coef(do.call(pats_iptw_gest, partial))
#' coef(do.call(pats_aipw_dwols, partial))
#' coef(do.call(pats_aipw_gest, partial))
#' coef(do.call(pats, c(partial, method = "ce_dwols")))
#' coef(do.call(ats_dwols, model))
#' coef(do.call(ats_gest, model))
#' @export
pats <- function(outcome, treatment, treatment_free, blip, tailor, data = NULL, ...,
                 method = "ce_dwols",
                 balance = c("overlap", "iptw"),
                 pseudo_outcome = c("consistent", "published"),
                 density = c("empirical", "marginal", "kernel"),
                 bandwidth = NULL, partial_treatment = NULL, censoring = NULL,
                 weights = NULL, cluster = NULL, eligible = NULL, propensity = NULL,
                 maximize = TRUE, subset = NULL,
                 na.action = getOption("na.action", "na.omit"), # nolint: object_name_linter.
                 variance = c("auto", "sandwich", "jackknife"), threshold = 0, target = NULL, visits = NULL) {
  check_no_dots(...)
  estimate_strategy(check_choice(method, "method", names(method_labels)), environment(), match.call(), "pats")
}

# A named estimator is pats() with `method` fixed. Building them from its
# arguments keeps all the signatures the same.
new_estimator <- function(method) {
  fully_adaptive <- startsWith(method, "ats")
  arguments <- formals(pats)
  arguments[c("method", if (fully_adaptive) "tailor")] <- NULL
  name <- if (fully_adaptive) method else paste0("pats_", method)
  body <- bquote({
    check_no_dots(...)
    estimate_strategy(.(method), environment(), match.call(), .(name))
  })
  rlang::new_function(arguments, body, environment(pats))
}

#' @rdname pats
#' @export
pats_ce_dwols <- new_estimator("ce_dwols")

#' @rdname pats
#' @export
pats_ce_gest <- new_estimator("ce_gest")

#' @rdname pats
#' @export
pats_integrate_dwols <- new_estimator("integrate_dwols")

#' @rdname pats
#' @export
pats_integrate_gest <- new_estimator("integrate_gest")

#' @rdname pats
#' @export
pats_iptw_dwols <- new_estimator("iptw_dwols")

#' @rdname pats
#' @export
pats_iptw_gest <- new_estimator("iptw_gest")

#' @rdname pats
#' @export
pats_aipw_dwols <- new_estimator("aipw_dwols")

#' @rdname pats
#' @export
pats_aipw_gest <- new_estimator("aipw_gest")

#' @rdname pats
#' @export
ats_dwols <- new_estimator("ats_dwols")

#' @rdname pats
#' @export
ats_gest <- new_estimator("ats_gest")
