# What solved a fit: the core, from formulas, or learners. Each has a file, and a list of these:
#
# refits                                    whether it can be solved again on other case weights
# fitted(fit, j)                            the stage's outcome model, at the treatments received
# formula(stage, side)                      that model's right side, from `side(name)` of each formula
# scored(fit)                               optional: whether this fit has scores, if some have none
# scores(fit, j)                            for each of the stage's patients and each treatment but the
#                                           reference, a score whose mean given `tailor` is its effect
# rules(fit)                                the policies that it learns, named as a value's rows
# as_fits(fit)                              those, as fits that can predict
# folds(fit, folds, seed, stratify)         each patient's fold
# value(fit, fold, policies, treatments)    the scores of policies, as core_value_scores() gives them
# means(fit, j, type)                       as with_means()
engine_of <- function(fit) {
  if (is.null(fit$learnt)) core_engine() else learnt_engine()
}

check_refittable <- function(fit, what) {
  fit <- check_fit(fit)
  if (!engine_of(fit)$refits) {
    stop_pats(
      "crossfit", paste(what, "refits every model, and a cross-fitted fit does not keep its learners' models."),
      "Its own intervals need no refit. Otherwise use `pats_aipw_dwols()`, with flexible terms such as splines."
    )
  }
  fit
}

check_valuable <- function(fit, what) {
  fit <- check_fit(fit)
  scored <- engine_of(fit)[["scored"]]
  if (!is.null(scored) && !scored(fit)) {
    stop_pats(
      "version", paste(what, "needs the scores of a cross-fitted fit, and an earlier version of pats kept none."),
      "Refit it, as by `update(fit)`."
    )
  }
  fit
}
