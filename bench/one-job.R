# Prints the seconds that one job takes, the megabytes that it adds at its peak and, for a plain fit, a second
# one's seconds.
# Arguments: "baseline", "fit", "cox", "bootstrap" or "shared"; the patients; the replicates, or the most visits.

source("bench/common.R")

arguments <- commandArgs(TRUE)
megabytes <- function(field) {
  as.numeric(gsub("[^0-9]", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
}
draw <- function(n) two_stage_workload(n, function(eta) rnorm(length(eta), eta / 2))
fit <- if (arguments[1] == "baseline") baseline_fit else fit_workload
if (arguments[1] == "cox") {
  draw <- registry_workload
  fit <- fit_with_cox
}
if (arguments[1] == "shared") {
  draw <- function(n) visits_workload(n, as.numeric(arguments[3]))
  fit <- fit_shared
}

set.seed(2026)
# R compiles a function on its second call.
warm_up <- replicate(3, fit(draw(if (arguments[1] == "shared") 100 else 2000)), simplify = FALSE)
w <- draw(as.numeric(arguments[2]))
fitted <- if (arguments[1] == "bootstrap") fit(w)
invisible(gc())
# This resets the peak.
writeLines("5", "/proc/self/clear_refs")
before <- megabytes("^VmRSS")
time <- seconds(if (is.null(fitted)) fit(w) else pats_bootstrap(fitted, as.numeric(arguments[3]), threads = 2))
peak <- megabytes("^VmHWM") - before
cat(time, peak, if (arguments[1] %in% c("baseline", "fit")) seconds(fit(w)) else NA, "\n")
