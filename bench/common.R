# Shared by the benchmarks, which run from the project's root against the
# installed package.

library(pats)
source("bench/workloads.R")
source("tests/testthat/helper-processes.R")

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

# The baseline's model, fitted by pats. The baseline has the paper's pseudo-outcome.
fit_workload <- function(w, method = "ce_dwols", pseudo_outcome = "published", sandwich = FALSE,
                         censoring = censoring_weights(w$censoring, "logistic", truncate = 0.999)) {
  outcome <- if (is.null(w$censoring)) ~Y else ~ survival::Surv(exp(Y), event) # nolint: object_usage_linter.
  censoring <- if (!is.null(w$censoring)) censoring
  call <- quote(pats(
    outcome, w$treatment, w$treatment_free, w$blip, w$tailor, w$data,
    method = method, pseudo_outcome = pseudo_outcome, censoring = censoring,
    variance = if (sandwich) "sandwich" else "auto"
  ))
  # One stage has no pseudo-outcome, and the message that says so would be timed too.
  if (length(c(w$treatment)) == 1) {
    call$pseudo_outcome <- NULL
  }
  suppressWarnings(eval(call), classes = "pats_warning")
}

studies <- shared_processes("tests/testthat/fixtures")

visits_workload <- function(n, most = 12) studies$many_visits(n, most)$arguments

fit_shared <- function(w) do.call(pats_ce_dwols, c(w, list(visits = by_visit(~id, ~visit, shared = TRUE))))

registry_horizon <- 5

fit_with_cox <- function(w) {
  fit_workload(w, censoring = censoring_weights(w$censoring, horizon = registry_horizon))
}

# A job that times one whole R call, and divides by the refits in it.
bootstrap_job <- function(name, fit, threads = 2, instructions = "best") {
  function() {
    old <- options(pats.instructions = instructions)
    on.exit(options(old))
    if (name == "discrete") {
      time <- seconds(result <- pats_adaptive_bootstrap(fit, B = 500, B2 = 500, seed = 1, threads = threads))
      steps <- nrow(result$inference$path)
      stopifnot(steps > 0)
      time / (500 + steps * 500 * 500 + 500)
    } else {
      seconds(pats_bootstrap(fit, B = 5000, seed = 1, threads = threads)) / 5000
    }
  }
}

# Where bench/run installs the last release.
released_library <- ".build/27dc726/library"

# Runs each row of the data frame `jobs` in a new process, whose peak memory is its own. The jobs take turns, as in
# medians(). The columns `job`, `n` and `B` go to bench/one-job.R, which loads pats from that job's `library`.
in_processes <- function(jobs, library = dirname(find.package("pats")), rounds = 3) {
  run <- function(job, n, replicates, library) {
    arguments <- c("bench/one-job.R", job, n, replicates)
    environment <- paste0("R_LIBS=", shQuote(library))
    scan(text = system2(file.path(R.home("bin"), "Rscript"), arguments, TRUE, env = environment), quiet = TRUE)
  }
  runs <- replicate(rounds, mapply(run, jobs$job, jobs$n, jobs$B, library, USE.NAMES = FALSE))
  figures <- apply(runs, 1:2, median)
  cbind(jobs, seconds = figures[1, ], megabytes = figures[2, ], warm = figures[3, ])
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
