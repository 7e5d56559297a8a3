# What works with what. The refusals, the messages about ignored arguments and ?"pats-compatibility" all come from the
# tables here.

# Each feature, as a message names it. The first group is set by a fit's call, the second by one of its stages, and the
# third is what a fit can be used for.
features <- c(
  ce = "a CE estimator", integrate = "an integrate estimator", iptw = "an IPTW estimator",
  aipw = "an augmented estimator", ats = "a fully adaptive estimator", gest = "G-estimation",
  crossfit = "`pats_crossfit()`", shared = "`shared = TRUE`", target = "`target`",
  one_stage = "one stage", stages = "several stages",
  published = "`pseudo_outcome = \"published\"`",
  published_stages = "`pseudo_outcome = \"published\"` in a fit of several stages",
  censoring = "`censoring`", aft = "`censoring_aft()`", augmented = "`censoring_augmented()` or `dropout_augmented()`",
  ipcw = "`censoring_weights()` or `dropout_weights()`", uncorrected = "`corrected = FALSE`",
  only_doses = "a `dose()` at every stage",
  dose = "`dose()`", arms = "three or more arms", tree = "`rule_tree()`", threshold = "`threshold`",
  prune = "`rule_tree(prune = )`", propensity = "`propensity`",
  bootstrap = "a bootstrap", jackknife = "the jackknife", check_blip = "`pats_check_blip()`",
  value = "`pats_value()`", select = "`pats_select()`", threshold_plot = "the plot of thresholds",
  sensitivity = "`pats_sensitivity()`", means = "a `scale` of means or ratios", embedded = "`rules = \"embedded\"`",
  budget = "`budget`"
)

# Each of the `first` features is refused beside each of the `second`, by an error of that `class`.
refusal <- function(first, second, class, reason, remedy) {
  pairs <- expand.grid(second = second, first = first, stringsAsFactors = FALSE)
  data.frame(pairs[2:1], class = class, reason = reason, remedy = remedy)
}

no_dose_probability <- "it weights by the probability of each treatment, and a dose has only a density"

# If several pairs apply, the first is reported. In a remedy, <dose> stands for the stage's treatment.
refusals <- as.list(rbind(
  refusal(
    "shared", c("crossfit", "dose", "tree", "sensitivity", "means"), "shared",
    "it is not implemented for a shared blip", "Estimate a separate rule for each visit, with `shared = FALSE`."
  ),
  refusal(
    "shared", c("integrate", "iptw", "aipw"), "shared", "a shared blip needs a CE or a fully adaptive estimator",
    "Use `pats_ce_dwols()` or `pats_ce_gest()`, or `shared = FALSE`."
  ),
  refusal(
    "shared", "augmented", "shared", "it is not implemented for a shared blip",
    "Use `censoring_weights()` or `dropout_weights()`, with a formula."
  ),
  refusal(
    "shared", c("uncorrected", "published"), "shared", "that option only reproduces earlier results", "Leave it out."
  ),
  refusal("shared", "target", "shared", "later visits depend on the earlier treatments", "Leave `target` out."),
  refusal(
    c("bootstrap", "jackknife", "check_blip"), "crossfit", "crossfit",
    "it refits every model, and a cross-fitted fit does not keep its learners' models",
    "The fit's own intervals need no refit. Otherwise use `pats_aipw_dwols()`, with flexible terms such as splines."
  ),
  refusal(
    "crossfit", c("ipcw", "aft"), "argument", "the learners need an outcome for every patient",
    "Use `censoring_augmented()` or `dropout_augmented()`, with the same arguments."
  ),
  refusal(
    "aft", "gest", "censoring", "the accelerated failure time model replaces the regression of dWOLS",
    "Use a dWOLS estimator, or `censoring_augmented()`."
  ),
  refusal(
    "target", c("iptw", "aipw", "ats"), "argument", "only a full blip can be averaged over other patients",
    "Use a CE or an integrate estimator."
  ),
  refusal("target", "stages", "argument", "the later histories depend on the earlier treatments", "Fit one stage."),
  refusal(
    c("aipw", "crossfit"), "dose", "argument", no_dose_probability,
    "Use `pats_ce_dwols()` or `pats_ce_gest()`, or cut the dose into arms, as in `cut(<dose>, 3)`."
  ),
  refusal(
    c("check_blip", "sensitivity"), "dose", "argument", no_dose_probability,
    "Cut the dose into arms, as in `cut(<dose>, 3)`."
  ),
  refusal(
    "means", "dose", "argument", no_dose_probability,
    paste(
      "`pats_effects(fit, contrast = c(5, 2))` compares two doses, and `pats_value(fit, rules = list(five = ~5))`",
      "gives the mean outcome under one. Or cut the dose into arms, as in `cut(<dose>, 3)`."
    )
  ),
  refusal(
    c("aipw", "prune", "check_blip", "sensitivity", "means"), "aft", "argument", "a censored patient has no residual",
    "Use `censoring_augmented()` with a `horizon`."
  ),
  refusal(
    "propensity", "dose", "propensity", "a dose has a density, not a probability",
    "For a randomised dose, write `dose(D) ~ 1`."
  ),
  refusal(
    "tree", c("integrate", "iptw", "dose", "target", "published"), "argument",
    "the search for a tree needs each study patient's own estimated effect of each arm",
    "Use a plain formula for `tailor`, or a tree with `pats_aipw_dwols()` or `pats_ce_dwols()` and their defaults."
  ),
  refusal(
    "threshold", "dose", "argument", "a dose has no single treatment effect to compare with a threshold",
    "Give a threshold of 0 for this stage, and subtract the dose's harm from the outcome."
  ),
  refusal(
    "published_stages", c("arms", "dose", "censoring", "aipw"), "argument",
    "the paper does not define its pseudo-outcome for that case",
    "Leave `pseudo_outcome` out."
  ),
  refusal(
    c("value", "select", "threshold_plot", "means"), "target", "argument", "the target's patients have no outcomes",
    "Refit without `target`. To evaluate this rule in a cohort with outcomes, use `pats_value(fit, newdata = )`."
  ),
  refusal("sensitivity", "target", "argument", "the target's patients have no residuals", "Refit without `target`."),
  refusal(
    "sensitivity", c("integrate", "iptw"), "argument", "its bounds on the bias do not apply to that estimator",
    "Refit with `pats_aipw_dwols()` or `pats_ce_dwols()`."
  ),
  refusal(
    "budget", c("stages", "shared"), "argument", "an earlier treatment changes who should get a later one",
    "Fit the one decision that is rationed, or give each treatment a cost with `threshold`."
  ),
  refusal(
    "budget", c("arms", "dose"), "argument", "it ranks patients for one treatment against its reference",
    "Use `subset` to keep two of the arms, or cut a dose into two groups."
  ),
  refusal(
    "embedded", "dose", "rule", "a continuous dose has no fixed set of treatments to list",
    "Give the doses to compare, as in `rules = list(low = 2, high = 8)`."
  )
))

# The arguments that do nothing `beside` any of some features, and the `reason`.
idle_arguments <- list(
  tailor = list(beside = "ats", reason = "the rule uses all of `blip`"),
  density = list(beside = c("ce", "iptw", "aipw", "ats"), reason = "only the integrate estimators use it"),
  partial_treatment = list(
    beside = c("ce", "integrate", "aipw", "ats"), reason = "only the IPTW estimators have that model"
  ),
  balance = list(
    beside = c("gest", "only_doses"), reason = "it only chooses the weights of dWOLS for a categorical treatment"
  ),
  pseudo_outcome = list(
    beside = c("ats", "one_stage"), reason = "it matters only when a later stage has a partially adaptive rule"
  ),
  truncate = list(beside = "gest", reason = "only dWOLS and IPTW weight by the dose's density")
)

## The features that are present

# Those of an estimator's `options`, with that follow-up.
option_features <- function(method, options, censoring) {
  c(
    if (method == "crossfit") "crossfit" else c(options$reduction, options$solver),
    if (options$pseudo_outcome == "published") "published",
    censoring_features(censoring)
  )
}

censoring_features <- function(censoring) {
  if (!is.null(censoring)) {
    form <- if (is_augmented(censoring)) "augmented" else if (has_residuals(censoring)) "ipcw" else "aft"
    c("censoring", form, if (isTRUE(censoring$uncorrected)) "uncorrected")
  }
}

# Those of the `settings` of rule_tree(), which are NULL for any other rule.
tree_features <- function(settings) {
  if (!is.null(settings)) c("tree", if (!is.null(settings[["prune"]])) "prune")
}

# Those of a call, as far as they are known before the data are read.
call_features <- function(options) {
  c(option_features(options$method, options, options$censoring), if (!is.null(options$target)) "target")
}

study_features <- function(study, options) {
  several <- length(study$decisions) > 1
  c(
    call_features(options), layout_feature(study), if (several) "stages",
    if (several && options$pseudo_outcome == "published") "published_stages"
  )
}

stage_features <- function(stage) {
  if (!has_arms(stage)) "dose" else if (!has_two_arms(stage)) "arms"
}

fit_features <- function(fit) {
  c(
    option_features(fit$method, fit$options, fit$censoring), layout_feature(fit),
    if (!is.null(fit$stages[[1]]$target)) "target", if (length(fit$stages) > 1) "stages"
  )
}

## Asking the tables

# Stops if two of the features that are `present` do not work together.
# Some may be those of a `stage`, whose number is `j`.
check_compatible <- function(present, j = NULL, stage = NULL) {
  found <- refused_pairs(present)
  if (any(found)) {
    pair <- lapply(refusals, `[`, which.max(found))
    problem <- paste0(features[[pair$first]], " does not work with ", features[[pair$second]], ": ", pair$reason, ".")
    remedy <- paste(strsplit(pair$remedy, "<dose>", fixed = TRUE)[[1]], collapse = stage$label %||% "dose")
    stop_pats(pair$class, if (is.null(j)) capitalised(problem) else locate(at(j), problem), remedy)
  }
}

# Which rows of `refusals` have both of their features `present`.
refused_pairs <- function(present) {
  match(refusals$first, present, 0L) > 0L & match(refusals$second, present, 0L) > 0L
}

# Stops unless a fit, and any stage `j` of it, can be put to that `use`.
check_use <- function(fit, use, j = NULL) {
  check_compatible(c(use, fit_features(fit)))
  if (!is.null(j)) {
    check_compatible(c(use, stage_features(fit$stages[[j]])), j, fit$stages[[j]])
  }
  invisible(fit)
}

# Whether the layout of a study or a fit works with a `feature`, so that advice may offer it.
allows <- function(x, feature) {
  !any(refused_pairs(c(layout_feature(x), feature)))
}

# Says which of the `given` arguments do nothing beside the features that are `present`.
report_idle <- function(given, present, j = NULL) {
  for (name in given) {
    cause <- intersect(idle_arguments[[name]]$beside, present)
    if (length(cause) > 0) {
      problem <- paste0("`", name, "` is ignored with ", features[[cause[1]]], ": ", idle_arguments[[name]]$reason, ".")
      inform_pats("ignored", if (is.null(j)) problem else locate(at(j), problem), argument = name)
    }
  }
}
