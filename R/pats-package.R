#' pats: partially adaptive treatment strategies
#'
#' Estimates treatment rules that use only a few patient traits, yet stay doubly
#' robust to the confounders and effect modifiers that they leave out.
#' `vignette("pats")` takes one study from its data to a table and a figure.
#'
#' @section How do I fit a rule?:
#' * The usual fit: [pats_ce_dwols()], or [pats_ce_gest()].
#' * Without leaning on the blip model: [pats_aipw_dwols()], [pats_aipw_gest()].
#' * Without leaning on any formula: [pats_crossfit()], with [learner_gam()], [learner_glm()],
#'   [learner_glmnet()], [learner_ranger()] or your own [learner()].
#' * As a few yes-or-no questions: [rule_tree()].
#' * With every modifier in the rule: [ats_dwols()], [ats_gest()].
#' * By the paper's other estimators: [pats_integrate_dwols()], [pats_integrate_gest()],
#'   [pats_iptw_dwols()], [pats_iptw_gest()].
#' * By name, or from another fit: [pats()], [`update()`][update.pats].
#' * From the authors' script, or DTRreg: [PATS()].
#'
#' With several stages one default departs from the paper: see `pseudo_outcome` in [pats()].
#'
#' @section What if my data are not so simple?:
#' * Arms, a [dose()], several stages or a SMART: `vignette("treatments")`.
#' * Survival: [censoring_augmented()]; or [censoring_weights()], [censoring_aft()]. See `vignette("rotterdam")`.
#' * Drop-out: [dropout_augmented()]; or [dropout_weights()]. See `vignette("follow-up")`.
#' * A row for each visit: [by_visit()], [previous()]. See `vignette("visits")`.
#' * Another population to serve: `target` in [pats()], and [target_sample()].
#'
#' @section What does the fit say?:
#' * What is the rule, and how sure is it? [`summary()`][summary.pats], [`plot()`][plot.pats].
#' * Who gains, and by how much? [pats_effects()], [`coef()`][coef.pats].
#' * What should this patient get? [`predict()`][predict.pats].
#' * Is there an effect, and does it vary? [`anova()`][anova.pats].
#' * How wide are the intervals? [`confint()`][confint.pats], [pats_bootstrap()], [pats_adaptive_bootstrap()].
#' * Does the rule beat a guideline, or a trial's regimes? [pats_value()], and its [`vcov()`][vcov.pats_value].
#' * Whom should we treat if not everyone can be? `budget` in [pats_value()].
#' * What is worth tailoring on? [pats_select()]. See `vignette("choosing")`.
#' * Can I have data frames? [`tidy()`][tidy.pats], [`glance()`][tidy.pats], [`augment()`][tidy.pats].
#' * Can I use emmeans, ggeffects, gtsummary, modelsummary or parameters? Yes: see [`terms()`][terms.pats].
#'
#' @section Can I trust it?:
#' * Are the treatment groups alike? [pats_balance()].
#' * Is the blip model right? [pats_check_blip()].
#' * Could a hidden confounder explain it? [pats_sensitivity()].
#' * Would it work in a study of my size? [pats_study()], [pats_simulate()].
#' * Which options work together? [pats-compatibility].
#' * What is assumed, and where do the intervals hold? `vignette("methods")`, `vignette("validation")`.
#'
#' @section Limits:
#' These are checked before anything large is allocated.
#' * A design may have at most 2,000 columns.
#' * A factor with more than 50 levels, and fewer than two patients a level, is
#'   taken for an identifier and refused.
#' * A value may have at most 10,000 `repeats`, and a survival curve 10,000 `times`.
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
#' `suppressWarnings(classes = )`. If it concerns one stage, its field `stage` has that stage's number.
#'
#' @references Talbot D, Moodie EEM, Diorio C. Double robust estimation of
#'   partially adaptive treatment strategies.
#' @useDynLib pats, .registration = TRUE
#' @importFrom rlang %||% .data
#' @importFrom stats coef confint df.residual fitted formula model.frame nobs predict residuals update vcov weights
#' @aliases NULL pats-package
"_PACKAGE"
