# One fit, a value and a selection, where the data are many or wide. bench/run
# starts this on OpenBLAS if it can, which makes the baseline quicker.

source("bench/common.R")
options(pats.threads = 2)
cat("\nBLAS:", basename(dirname(extSoftVersion()[["BLAS"]])), "\n")

timed <- function(job) function() seconds(job())
times <- do.call(rbind, lapply(c("tall", "wide"), function(name) {
  w <- workload(name)
  fit <- fit_workload(w)
  stopifnot(max(abs(coef(fit) - baseline_fit(w))) < 1e-6)
  jobs <- list(
    baseline = function() baseline_fit(w), fit = function() fit_workload(w), value = function() pats_value(fit)
  )
  # The quick jobs can afford more rounds than the baseline.
  slow <- medians(lapply(jobs[c("baseline", "fit")], timed), 5)
  quick <- medians(lapply(jobs[c("fit", "value")], timed), 21)
  data.frame(
    workload = name, t(slow), baseline_over_fit = slow[["baseline"]] / slow[["fit"]],
    fit_again = quick[["fit"]], value = quick[["value"]], value_over_fit = quick[["value"]] / quick[["fit"]]
  )
}))
show_table("Seconds for one fit, and for a value on ten folds", times)

w <- replace(workload("registry"), "blip", list(list(~ er * bmi + pr + menopause + chemo + radio)))
fit <- fit_workload(w)
stopifnot(nrow(pats_select(fit)) == 64)
choice <- medians(lapply(list(value = function() pats_value(fit), select = function() pats_select(fit)), timed))
show_table("Seconds on `registry`, with six modifiers", data.frame(t(choice), ratio = choice[[2]] / choice[[1]]))

target(times$baseline_over_fit >= 4, "a fit is at least 4 times as fast as the baseline")
target(times$value_over_fit <= c(3, 4), "a value costs at most 3 fits of `tall`, and 4 of `wide`")
target(choice[[2]] <= 8 * choice[[1]], "a selection among 64 sets costs at most 8 values")
finish()
