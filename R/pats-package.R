#' pats: partially adaptive treatment strategies
#'
#' @description
#' The pats package estimates optimal dynamic treatment regimes, also called individualised treatment rules, from
#' observational studies and randomised trials. A *partially adaptive* strategy chooses each treatment from only a few
#' patient characteristics, the tailoring variables. The estimates of its causal effects remain doubly robust, because
#' the analysis still adjusts for the confounders and effect modifiers that the rule leaves out.
#'
#' Start with `vignette("pats")`, which takes one study from its data to a table and a figure. [pats()] describes the
#' arguments and the assumptions. This page lists the functions by the question that each one answers.
#'
#' @section How do I estimate a rule?:
#' * Use [pats_ce_dwols()] for most analyses. It is the conditional expectation (CE) estimator, solved by dynamic
#'   weighted ordinary least squares (dWOLS). [pats_ce_gest()] solves it by G-estimation.
#' * If you doubt the model for the treatment effect, which is called the *blip*, use augmented inverse probability
#'   weighting (AIPW): [pats_aipw_dwols()] or [pats_aipw_gest()].
#' * To replace the parametric models by machine learning, use [pats_crossfit()] with [learner_gam()], [learner_glm()],
#'   [learner_glmnet()], [learner_ranger()] or your own [learner()].
#' * For a rule that is a small decision tree, use [rule_tree()].
#' * For a fully adaptive rule, which uses every effect modifier, use [ats_dwols()] or [ats_gest()].
#' * [pats-estimators] compares these estimators with the integrate and inverse probability of treatment weighting
#'   (IPTW) estimators. [pats()] selects an estimator by name, and [`update()`][update.pats] refits with changes.
#' * To run a script written for the function of Talbot, Moodie and Diorio, or to move from DTRreg, see [PATS()].
#'
#' With several stages, one default departs from the paper of Talbot, Moodie and Diorio. See the section "Several
#' stages" of [pats()].
#'
#' @section How do I analyse my kind of study?:
#' * For three or more arms, a [dose()], several stages or a sequential multiple assignment randomised trial (SMART),
#'   see `vignette("treatments")`.
#' * For a censored survival time, use [censoring_augmented()], which by default compares restricted mean survival
#'   times (RMST). The alternatives are [censoring_weights()], for inverse probability of censoring weights (IPCW), and
#'   [censoring_aft()]. See `vignette("rotterdam")`.
#' * For outcomes that are missing at random because patients dropped out, use [dropout_augmented()] or
#'   [dropout_weights()]. See `vignette("follow-up")`.
#' * For data with one row for each visit, including a micro-randomised trial, use [by_visit()] and [previous()]. See
#'   `vignette("visits")`.
#' * For a rule that will be used in another population, see `target` in [pats()], and [target_sample()].
#'
#' @section What does the fit say?:
#' * What is the rule, and how certain is it? Use [`summary()`][summary.pats] and [`plot()`][plot.pats].
#' * Who benefits, and by how much? [pats_effects()] estimates the conditional average treatment effect (CATE), and
#'   [`coef()`][coef.pats] returns the blip's coefficients.
#' * Which treatment should a new patient receive? Use [`predict()`][predict.pats].
#' * Is there a treatment effect, and does it vary between patients? Use [`anova()`][anova.pats].
#' * What are the confidence intervals? Use [`confint()`][confint.pats], [pats_bootstrap()] or
#'   [pats_adaptive_bootstrap()].
#' * Is the rule better than a guideline, or than the regimes in a trial? Use [pats_value()], and
#'   [`vcov()`][vcov.pats_value] for other contrasts between values.
#' * Who should be treated if not everyone can be? See `budget` in [pats_value()], which also gives the Qini curve.
#' * Which variables should the rule use? Use [pats_select()], and see `vignette("choosing")`.
#' * Can I have the results as data frames? Use [`tidy()`][tidy.pats], [`glance()`][tidy.pats] and
#'   [`augment()`][tidy.pats].
#' * Can I use emmeans, ggeffects, gtsummary, modelsummary or parameters? Yes: see [`terms()`][terms.pats].
#'
#' @section Can I trust the results?:
#' * Do the weights balance the covariates between the treatment groups? Use [pats_balance()].
#' * Is the blip model correctly specified? Use [pats_check_blip()].
#' * Could unmeasured confounding explain the result? Use [pats_sensitivity()].
#' * Would the method work in a study of my size? Use [pats_study()] and [pats_simulate()].
#' * Which options work together? See [pats-compatibility].
#' * Why does a result differ from that of an earlier version? See [pats-earlier-versions].
#' * What is assumed, and when do the confidence intervals have their stated coverage? See `vignette("methods")` and
#'   `vignette("validation")`.
#'
#' @section Limits:
#' The package checks these limits before it allocates anything large.
#' * A model's design matrix may have at most 2,000 columns, and a treatment may have at most 20 arms.
#' * A factor with more than 50 levels, and fewer than two patients per level on average, is an error, because it is
#'   probably a patient identifier.
#' * [pats_value()] accepts at most 10,000 `repeats`, 10,000 `times` and 1,000 values of `budget`.
#' * In [pats_crossfit()], `repeats` multiplied by `folds` may be at most 100,000.
#' * A fit, and the replicates of a bootstrap, must fit in the available memory.
#'
#' @section Options:
#' Set these with [options()].
#' * `pats.threads` is the number of threads, from 1 to 1,024, for a fit, [pats_value()] and [pats_select()]. The
#'   bootstraps and [pats_study()] use it too, unless you give their `threads` argument. By default every processor is
#'   used. At most two threads are used under `R CMD check`, and a small fit uses only one. The option does not apply to
#'   the learners of [pats_crossfit()], which has its own `parallel` argument.
#' * `pats.memory` is the number of bytes that a call may use. On Linux, the default is the memory that the system
#'   reports as available, or less if the process or its control group has a tighter limit. On other systems, the
#'   default is 16 GB.
#' * `pats.instructions` chooses the processor's vector instructions for the bootstraps and the jackknife. The default,
#'   `"best"`, uses AVX-512 or AVX2 if the processor has them. `"avx2"` allows only AVX2, `"portable"` allows neither,
#'   and `"scalar"` fits one replicate at a time. The results agree up to rounding error.
#' * `pats.merge = FALSE` stops the package from merging identical rows before it fits the models. This changes only the
#'   speed.
#'
#' @section Errors, warnings and messages:
#' Errors inherit from the class `pats_error`, warnings from `pats_warning` and messages from `pats_message`. Each
#' condition also has a narrower class, so that you can silence one kind, as in
#' `suppressWarnings(..., classes = "pats_warning_missing")`. If a condition concerns one stage, its field `stage` holds
#' the number of that stage.
#'
#' @references
#' Talbot, D., Moodie, E. E. M. and Diorio, C. (2022). Double robust estimation of optimal partially adaptive treatment
#' strategies: An application to breast cancer treatment using hormonal therapy. *Statistics in Medicine*.
#' @concept dynamic treatment regime
#' @concept individualised treatment rule
#' @concept precision medicine
#' @concept causal inference
#' @useDynLib pats, .registration = TRUE
#' @importFrom rlang %||% .data
#' @importFrom stats coef confint df.residual fitted formula model.frame nobs predict residuals update vcov weights
#' @aliases NULL pats-package
"_PACKAGE"
