# How often plain weights warn that the data contradict them, beside how often their intervals cover.

source("validation/common.R")

to_horizon <- function(draw) {
  function() {
    study <- draw()
    study$censoring <- censoring_weights(study$censoring, horizon = 5)
    replace(study, "truth", list(c(study$truth[1], diff(study$truth))))
  }
}
with_dropout <- function(study, formula = study$censoring) replace(study, "censoring", list(dropout_weights(formula)))
of_process <- function(process, censoring, outcome = ~Y) {
  models <- process[c("treatment", "treatment_free", "blip", "tailor")]
  list(
    arguments = c(models, outcome = outcome, list(data = process$draw(2000))), truth = process$truth,
    censoring = censoring
  )
}

wrong <- c("early_loss", "newer_drug", "treatment_left_out", "registry_years")
studies <- c(lapply(mget(c(wrong, "late_horizon"), shared), to_horizon), list(
  dropout_wrong = function() of_process(shared$dropout_process, dropout_weights(list(~X1, ~X2))),
  dropout_process = function() of_process(shared$dropout_process, dropout_weights(shared$dropout_process$censoring)),
  interim_visit = function() with_dropout(shared$interim_visit()),
  survival_process = function() {
    censoring <- censoring_weights(shared$survival_process$censoring, horizon = 5, start = list(NULL, ~start2))
    of_process(shared$survival_process, censoring, ~ survival::Surv(time, event))
  }
))

result <- over(list(study = names(studies)), function(study) {
  draws <- repeated(200, 0, function() {
    drawn <- studies[[study]]()
    warned <- FALSE
    fit <- quiet(withCallingHandlers(
      do.call(pats, c(drawn$arguments, drawn["censoring"])),
      pats_warning_censoring_fit = function(w) warned <<- TRUE
    ))
    c(warned, covers(fit, drawn$truth))
  })
  means <- 100 * unname(colMeans(draws))
  data.frame(
    model_right = !study %in% c(wrong, "dropout_wrong"), lower_coverage = min(means[-1], na.rm = TRUE),
    percent_warned = means[1]
  )
})
store(result, "weights-warning")
require_that(result$percent_warned[result$lower_coverage < 80] >= 90, "weights that cover under 80% warn 9 times in 10")
require_that(result$percent_warned[result$model_right] <= 5, "weights whose model is right warn at most 5%")
