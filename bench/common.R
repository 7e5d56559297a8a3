# Shared by the benchmarks, which run from the project's root against the
# installed package.

library(pats)
source("bench/workloads.R")

# As system.time(), which counts only whole milliseconds. Collecting first keeps
# one job from paying for another's garbage.
seconds <- function(code) {
  gc()
  start <- Sys.time()
  force(code)
  as.numeric(Sys.time() - start, units = "secs")
}

# Runs the jobs in turn, round after round, so that a slow spell of the machine
# falls on all of them. Returns the median of what each one gives.
medians <- function(jobs, rounds = 9) {
  apply(replicate(rounds, vapply(jobs, function(job) job(), numeric(1))), 1, median)
}

# The baseline's model, fitted by pats.
fit_workload <- function(w, method = "ce_dwols") {
  censored <- !is.null(w$censoring)
  pats(
    if (censored) ~ survival::Surv(exp(Y), event) else ~Y, w$treatment, w$treatment_free, w$blip, w$tailor, w$data,
    method = method, censoring = if (censored) censoring_weights(w$censoring, "logistic", truncate = 0.999)
  )
}

show_table <- function(title, table) {
  cat("\n", title, "\n", sep = "")
  table[] <- lapply(table, function(x) if (is.numeric(x)) prettyNum(signif(x, 3), big.mark = ",") else x)
  print(table, row.names = FALSE)
}

# Reports each target; `finish()` exits non-zero if one was missed.
missed <- FALSE
target <- function(holds, requirement) {
  cat(if (all(holds)) "Met:" else "MISSED:", requirement, "\n")
  missed <<- missed || !all(holds)
}
finish <- function() quit(status = as.integer(missed))
