#' Estimate a partially adaptive treatment strategy
#'
#' @description
#' `pats_ce_dwols()` estimates the best treatment rule that uses only a few chosen patient characteristics, the
#' *tailoring variables*. It still adjusts for the confounders and effect modifiers that the rule leaves out. Such a
#' rule is also called an individualised treatment rule or, with several stages of treatment, a dynamic treatment
#' regime. The data may come from an observational study or a randomised trial.
#'
#' Start with `pats_ce_dwols()`. Its name stands for the conditional expectation (CE) estimator, solved by dynamic
#' weighted ordinary least squares (dWOLS). `pats()` gives the same fit by default, and its `method` argument selects
#' any of the other estimators, which [pats-estimators] compares.
#'
#' The rule is based on the *blip*: the causal effect of a stage's treatment on the mean outcome, compared with the
#' reference treatment, when the best rule is followed at any later stages. With one stage, the blip is the conditional
#' average treatment effect (CATE).
#'
#' The arguments fall into these groups. Most analyses need only the first two.
#'
#' * **The outcome and the data:** `outcome`, `data`.
#' * **The models and the rule:** `treatment`, `treatment_free`, `blip`, `tailor`.
#' * **Which treatment is best, and for whom:** `maximize`, `threshold`, `target`.
#' * **The study's design:** `propensity`, `eligible`, `visits`, `cluster`, `weights`.
#' * **Censoring, missing values and the rows to use:** `censoring`, `na.action`, `subset`.
#' * **The estimator and its variance:** `method`, `balance`, `pseudo_outcome`, `variance`.
#' * **Settings of the [other estimators][pats-estimators]:** `density`, `bandwidth`, `partial_treatment`.
#'
#' With several stages, **one default departs from the paper** of Talbot, Moodie and Diorio. See the section
#' "Several stages".
#'
#' @section Assumptions:
#' The estimates are causal effects if the following conditions hold at every stage.
#'
#' * **Consistency and no interference.** A patient's observed outcome is the one that their own treatments would
#'   give, whatever treatments other patients receive.
#' * **No unmeasured confounding.** The recorded history includes every confounder of the treatment and the outcome.
#'   [pats_sensitivity()] shows how much a violation could matter.
#' * **Positivity.** Every patient could have received each of the treatments. `plot(fit, "overlap")` shows the
#'   propensity scores, which are the probabilities of treatment given the history.
#' * **Correct models.** The model `blip` is correctly specified, and so is at least one of `treatment` and
#'   `treatment_free`. Because either of those two models is enough, the estimator is called *doubly robust*.
#'   [pats_check_blip()] tests the `blip` model.
#'
#' @section How the rule is estimated:
#' The CE estimator takes three steps at each stage.
#'
#' 1. It estimates the propensity scores from the model `treatment`.
#' 2. It regresses the outcome on the terms of `treatment_free` and on the products of the treatment with the terms of
#'    `blip`, using weights that balance the treatment groups. This step is dWOLS (Wallace and Moodie, 2015). It gives
#'    each patient's *full blip*, which depends on all the effect modifiers.
#' 3. It regresses the full blips on the terms of `tailor`. This step gives the *partial blip*, which depends only on
#'    the tailoring variables. [`coef()`][coef.pats] returns its coefficients.
#'
#' By default, the rule recommends the treatment with the largest partial blip, and the blip of the reference treatment
#' is zero. `vignette("methods")` gives the formulas.
#'
#' @section Several stages:
#' Give `treatment`, `treatment_free`, `blip` and `tailor` as lists with one formula for each stage, first stage first.
#' If a list or vector with an entry for each stage has names, its entries are matched to the stages by name. You may
#' use the names of the treatment variables, the names of the list `treatment`, or `stage1`, `stage2` and so on.
#'
#' The stages are estimated from the last to the first. Each earlier stage is fitted to a *pseudo-outcome*, which
#' estimates the outcome that the patient would have had if the later stages had followed the rule. The argument
#' `pseudo_outcome` chooses between two versions.
#'
#' * `"consistent"`, the default, credits each patient with their own full blip at the later stages.
#' * `"published"`, the paper's version, credits each patient with the average blip for their tailoring variables. Its
#'   estimates depend on which later treatment is the reference, and it can give the wrong rule. It is biased when a
#'   treatment acts through a later effect modifier that the rule leaves out. It is also biased when a treatment
#'   changes a later tailoring variable that is related to such a modifier.
#'
#' A fit with `"published"` warns if the two versions differ by more than one standard error, so a smaller bias gives
#' no warning. The consistent version can be less precise: `vignette("validation")` compares the two in one simulation.
#'
#' @section Treatments and covariates:
#' A treatment may have two values. It may also be a factor or character variable with three or more values, which are
#' called *arms*, or a continuous [dose()]. Different stages may have different kinds of treatment.
#'
#' The *reference* treatment is the smaller number, `FALSE`, or the first level of a factor. For a character variable,
#' it is the first value in alphabetical order. The printed fit shows the reference. Unless the reference is 0 or
#' `FALSE`, tables of results name both of the treatments that they compare. When an earlier treatment with two values
#' is used as a covariate, it is coded as 0 for its reference and 1 otherwise, unless it appears inside a function such
#' as `I()`.
#'
#' Factors, including ordered factors, get treatment contrasts unless they carry contrasts of their own, and unused
#' levels are dropped. A labelled column, such as one read by the haven package, is used by its values and not its
#' labels. A character column that looks like numbers is an error. Bases such as `poly()` and `splines::ns()` are built
#' on the rows that the stage uses, and [predict.pats()] reuses them.
#'
#' A collinear term in `treatment` or `treatment_free` is dropped with a warning. A collinear term in `blip` or
#' `tailor` is an error. [pats-package] lists the limits on the size of a model.
#'
#' @param outcome The final outcome: a numeric or logical variable, a factor with two levels (the second counts as 1),
#'   or `Surv(time, event)`. Give it as a bare column name or expression, a column name in a string, a one-sided
#'   formula, or a vector. `weights` and `cluster` can be given in the same ways.
#' @param treatment A formula such as `A ~ confounders`, or a list with one for each stage: the propensity score model.
#'   Its left side is the treatment variable. The model is logistic for two treatments, multinomial for three or more
#'   arms, and normal for a [dose()].
#' @param treatment_free A one-sided formula, or a list with one for each stage: the model for the mean outcome under
#'   the reference treatment. dWOLS adds any term of `blip` that this formula lacks, with a message.
#' @param blip A one-sided formula, or a list with one for each stage: the model for the treatment effect. Include
#'   every effect modifier, whether or not the rule may use it. Leave out the stage's own treatment.
#' @param tailor A one-sided formula, or a list with one for each stage: the tailoring variables, which are all that
#'   the rule may use. The rule is linear in these terms. For a decision tree, give a [rule_tree()].
#' @param data A data frame with one row for each patient, or one row for each patient and visit if you give `visits`.
#'   Variables that are not in `data` are looked for in the formulas' environments. Leave `data` out inside `with()`,
#'   for example with multiply imputed data. The columns that `with()` supplies then take precedence, even in a formula
#'   that was stored earlier.
#' @param ... Must be empty, so that a misspelt argument is an error.
#' @param method A string that names the estimator: `"ce_dwols"`, `"ce_gest"`, `"integrate_dwols"`,
#'   `"integrate_gest"`, `"iptw_dwols"`, `"iptw_gest"`, `"aipw_dwols"`, `"aipw_gest"`, `"ats_dwols"` or `"ats_gest"`.
#'   See [pats-estimators].
#' @param balance A string that chooses the balancing weights of dWOLS: `"overlap"` for overlap weights, or `"iptw"`
#'   for inverse probability of treatment weighting (IPTW). G-estimation uses no balancing weights, and a dose has
#'   weights of its own.
#' @param pseudo_outcome A string, used with several stages: `"consistent"`, or `"published"` for the paper's version,
#'   which can be biased. See the section "Several stages".
#' @param variance A string that chooses the variance estimator: `"sandwich"`, `"jackknife"` or `"auto"`. `"auto"` uses
#'   the sandwich in large samples and the jackknife otherwise. See [confint.pats()].
#' @param density A string, used only by the integrate estimators: `"empirical"`, `"marginal"` or `"kernel"`. It says
#'   how the full blip is averaged. See [pats-estimators].
#' @param bandwidth `NULL`, or positive numbers named by tailoring variable: the standard deviations of the Gaussian
#'   kernel for `density = "kernel"`.
#' @param partial_treatment `NULL`, a formula, or a list with one for each stage, used only by the IPTW estimators: the
#'   propensity score model given the tailoring variables alone. By default it has the terms of `tailor`.
#' @param censoring `NULL`, or an object that says how to handle outcomes that were not observed. For a censored
#'   survival time, use [censoring_augmented()]; the alternatives are [censoring_weights()] and [censoring_aft()]. For
#'   an outcome that is missing because patients dropped out, use [dropout_augmented()] or [dropout_weights()].
#' @param weights `NULL`, or numeric case weights. Whole-number weights give the same estimates as repeating the rows
#'   would, but the variances treat the weights as sampling weights. Rows with zero weight are left out, as if by
#'   `subset`.
#' @param cluster `NULL`, or labels for groups of correlated patients, such as clinics. The sandwich variance, the
#'   bootstraps and cross-fitting then treat each group as one unit.
#' @param eligible `NULL`, or a list with an entry for each stage that says which patients had a treatment decision at
#'   that stage. An entry is `NULL` for everyone, or a logical vector, a formula or a column name. Patients who are not
#'   eligible may have `NA` in that stage's variables, and they still count at the other stages. Stages that have no
#'   patient in common may use the same treatment column.
#' @param propensity `NULL`, or a list with an entry for each stage that gives known propensity scores, as in a
#'   randomised trial. An entry is `NULL` to estimate them, or else the probability of the non-reference treatment, as
#'   one number, a vector, a formula or a column name. With three or more arms, an entry has a probability for each
#'   arm, or is a matrix with a column for each arm, in order or by name. Known propensity scores replace that stage's
#'   `treatment` model, and the variances treat them as fixed. In place of the list, you may give a vector with one
#'   number for each stage, or one number for all the stages.
#' @param maximize A logical: `TRUE` if a larger outcome is better, and `FALSE` if a smaller one is.
#' @param threshold The smallest benefit over the reference, in the outcome's units, that justifies a treatment. It is
#'   one number, a number for each stage, or a list with an entry for each stage; an entry may have a number for each
#'   non-reference arm. The rule recommends the treatment whose benefit exceeds its threshold by the most, or else the
#'   reference. Earlier stages assume that later stages follow that rule. The coefficients still describe the blip,
#'   with no threshold subtracted. A dose cannot have a threshold.
#' @param target `NULL`, or a data frame with the variables in `blip` and `tailor`: a target population. The full blip
#'   is then averaged over these patients, and not over the study's. A target works with the CE and integrate
#'   estimators, in a fit of one stage. The variances treat it as fixed unless it is a [target_sample()].
#'   **A saved fit contains these rows too.**
#' @param visits `NULL`, or the result of [by_visit()] if `data` has one row for each patient and visit.
#' @param subset `NULL`, a logical condition or row numbers: the rows of `data` to use.
#' @param na.action A function or its name, which says what to do with incomplete rows: [na.omit()], [na.exclude()] or
#'   [na.fail()]. A warning reports any rows that are dropped.
#' @return An object of class `pats`. Print it to see the rule, and see [pats-package] for the functions that
#'   summarise, plot and evaluate it. The object is plain R data and can be saved with [saveRDS()]; a saved fit contains
#'   patient data. You may rely on these components, in a fit from any version of the package:
#' * `coefficients`: the coefficients of the partial blip, as [coef.pats()] returns them.
#' * `method`: the estimator's name, such as `"ce_dwols"`.
#' * `call`: the call that made the fit.
#' * `na.action`: the rows that were dropped for missing values, if there were any.
#' * `inference`: `NULL`, or the bootstrap results, whose parts are listed in [pats_bootstrap()].
#' * `censoring$weight`: the inverse probability of censoring weights (IPCW), if `censoring` asked for weights or
#'   augmentation. There is one weight for each patient, or for each visit if the visits share a rule. With several
#'   stages, there is a column for each stage.
#' * `format_version`: the number of the format in which the fit is stored.
#'
#' The other components are internal, and may change.
#' @references
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#'
#' Wallace, M. P. and Moodie, E. E. M. (2015). Doubly-robust dynamic treatment regimen estimation via weighted least
#' squares. *Biometrics*, 71(3), 636--644. \doi{10.1111/biom.12306}
#'
#' Murphy, S. A. (2003). Optimal dynamic treatment regimes. *Journal of the Royal Statistical Society, Series B*, 65(2),
#' 331--355. \doi{10.1111/1467-9868.00389}
#'
#' Li, F., Morgan, K. L. and Zaslavsky, A. M. (2018). Balancing covariates via propensity score weighting. *Journal of
#' the American Statistical Association*, 113(521), 390--400. \doi{10.1080/01621459.2016.1260466}
#' @seealso `vignette("pats")` for a complete analysis, and [pats-compatibility] for the options that do not work
#'   together.
#' @family estimators
#' @concept dynamic treatment regime
#' @concept DTR
#' @concept individualised treatment rule
#' @concept adaptive treatment strategy
#' @concept causal effect
#' @concept conditional average treatment effect
#' @concept CATE
#' @concept propensity score
#' @concept positivity
#' @concept doubly robust
#' @concept dynamic weighted ordinary least squares
#' @concept dWOLS
#' @examples
#' # One stage. X1 and X2 are both confounders and effect modifiers,
#' # but the rule may use only X1.
#' set.seed(1)
#' patients <- pats_simulate(1000)
#' fit <- pats_ce_dwols(
#'   outcome = Y,
#'   treatment = A ~ X1 + X2,    # the propensity score model
#'   treatment_free = ~ X1 + X2, # the mean outcome without treatment
#'   blip = ~ X1 + X2,           # every effect modifier
#'   tailor = ~X1,               # what the rule may use
#'   data = patients
#' )
#' fit
#'
#' # The effect of treatment at each value of X1. The true effects are 1.25 and 0.25.
#' predict(fit, data.frame(X1 = 0:1), type = "blip", interval = "confidence")
#'
#' # The same models, with another estimator chosen by name.
#' coef(pats(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, patients, method = "aipw_dwols"))
#'
#' # Two stages. Each model is a list with a formula for each stage, and the
#' # second stage's formulas may use the first stage's variables.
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
#'
#' # The recommended second treatment for two new patients.
#' predict(fit, data.frame(X21 = 0:1), stage = 2)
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

#' @rdname pats-estimators
#' @usage NULL
#' @export
pats_ce_gest <- new_estimator("ce_gest")

#' @rdname pats-estimators
#' @usage NULL
#' @export
pats_integrate_dwols <- new_estimator("integrate_dwols")

#' @rdname pats-estimators
#' @usage NULL
#' @export
pats_integrate_gest <- new_estimator("integrate_gest")

#' @rdname pats-estimators
#' @usage NULL
#' @export
pats_iptw_dwols <- new_estimator("iptw_dwols")

#' @rdname pats-estimators
#' @usage NULL
#' @export
pats_iptw_gest <- new_estimator("iptw_gest")

#' @rdname pats-estimators
#' @usage NULL
#' @export
pats_aipw_dwols <- new_estimator("aipw_dwols")

#' @rdname pats-estimators
#' @usage NULL
#' @export
pats_aipw_gest <- new_estimator("aipw_gest")

#' @rdname pats-estimators
#' @usage NULL
#' @export
ats_dwols <- new_estimator("ats_dwols")

#' @rdname pats-estimators
#' @usage NULL
#' @export
ats_gest <- new_estimator("ats_gest")
