# How often a dose's fit warns, where its assumptions fail and where they hold.

source("validation/common.R")

changed <- function(draw, ...) {
  function() {
    study <- draw()
    replace(c(study$arguments, study["truth"]), ...names(), list(...))
  }
}
normal <- function(wrong) {
  own <- shared$dose_process
  models <- c(own[c("treatment_free", "blip", "tailor")], treatment = dose(D, range = c(0, 10)) ~ X + Z)
  function() c(models, list(data = own$draw(1000, wrong), truth = c(4, 7)))
}
studies <- list(
  "plateau" = changed(shared$plateau),
  "plateau, log1p" = changed(shared$plateau, treatment = dose(D, scale = "log1p") ~ 1),
  "many untreated" = changed(shared$many_untreated),
  "many untreated, square added" = changed(shared$many_untreated, treatment_free = ~ X + Z + I(Z^2)),
  "normal" = normal(""),
  "normal, treatment-free wrong" = normal("treatment_free")
)

result <- over(list(study = names(studies), method = c("ce_dwols", "ce_gest")), function(study, method) {
  draws <- repeated(200, 0, function() {
    own <- studies[[study]]()
    said <- character()
    fit <- withCallingHandlers(
      suppressMessages(pats(Y, own$treatment, own$treatment_free, own$blip, own$tailor, own$data, method = method)),
      pats_warning = function(w) {
        said <<- c(said, class(w)[1])
        invokeRestart("muffleWarning")
      }
    )
    best <- predict(fit, data.frame(X = 0:1), interval = "confidence")
    c(
      best_0 = best[[1, 1]], best_1 = best[[2, 1]], truth_0 = own$truth[1], truth_1 = own$truth[2],
      100 * c(
        coverage = mean(between(own$truth, best[, 2], best[, 3])), parabola = "pats_warning_dose_parabola" %in% said,
        normal_model = "pats_warning_dose_model" %in% said, any_warning = length(said) > 0
      )
    )
  })
  as.data.frame(t(colMeans(draws)))
})
store(result, "doses")
with(result, {
  require_that(parabola[study == "plateau"] >= 90, "a plateau is warned of at least 90% of the time")
  require_that(
    normal_model[study == "many untreated" & method == "ce_gest"] >= 90,
    "G-estimation on a dose far from normal warns at least 90% of the time"
  )
  require_that(any_warning[startsWith(study, "normal")] <= 5, "a right treatment model warns at most 5% of the time")
  require_that(
    pmax(abs(best_0 - truth_0), abs(best_1 - truth_1))[study == "plateau, log1p"] < 0.25,
    "on the log1p scale, the plateau's best doses are within 0.25 of the truth"
  )
})
