# How long a long job takes to answer Ctrl-C. It needs a Unix shell.

source("bench/common.R")
options(pats.threads = 2)

# The signal comes `after` so many seconds.
delay <- function(after, job) {
  sent <- tempfile()
  system(sprintf("(sleep %s; touch %s; kill -INT %d)", after, shQuote(sent), Sys.getpid()), wait = FALSE)
  stopped <- tryCatch(job(), interrupt = function(i) Sys.time())
  stopifnot("The job ended before the signal came." = inherits(stopped, "POSIXct"))
  as.numeric(stopped - file.mtime(sent), units = "secs")
}

set.seed(2026)
w <- wide_workload(50000, 20)
deep <- function() {
  pats_aipw_dwols(~Y, A ~ X1, ~ X1 + X2, ~X2, rule_tree(w$treatment_free[[1]], depth = 3, bins = 48), w$data)
}
visits <- visits_workload(2e5)
delays <- rbind(
  "a tree of depth 3" = vapply(c(0.5, 1, 1.5), delay, numeric(1), deep),
  "a shared fit of 1.8 million rows" = vapply(c(0.2, 0.5, 0.8), delay, numeric(1), function() fit_shared(visits))
)
show_table("Seconds to answer, at three moments", data.frame(job = rownames(delays), longest = apply(delays, 1, max)))
target(delays <= 1, "each answers within a second")
finish()
