# The time per bootstrap refit, beside the baseline's and the peers'.

source("bench/common.R")
source("bench/peers.R")

others <- c("ce_gest", "iptw_dwols", "iptw_gest")
measure <- function(name) {
  w <- workload(name)
  fit <- function(method) suppressWarnings(fit_workload(w, method))
  ce <- fit("ce_dwols")
  stopifnot(max(abs(coef(ce) - baseline_fit(w))) < 1e-6)
  jobs <- c(
    baseline = function() baseline_seconds_per_refit(w),
    DTRreg = function() dtrreg_seconds(w),
    authors = function() authors_seconds(w),
    two_threads = bootstrap_job(name, ce),
    one_thread = bootstrap_job(name, ce, threads = 1),
    avx2 = bootstrap_job(name, ce, instructions = "avx2"),
    lapply(setNames(nm = others), function(method) bootstrap_job(name, fit(method)))
  )
  data.frame(workload = name, t(medians(jobs, 5)))
}
times <- do.call(rbind, lapply(c("discrete", "continuous", "registry"), measure))

ratio <- times$baseline / times$two_threads
must <- c(3000, 500, 150)
show_table("Time per refit: the peers in milliseconds, pats on two threads in microseconds", data.frame(
  times["workload"], 1e3 * times[c("baseline", "DTRreg", "authors")],
  pats = 1e6 * times$two_threads, baseline_over_pats = ratio, must = must, goal = c(10000, 1000, 300)
))
relative <- times[c("one_thread", "avx2", others)] / times$two_threads
show_table("Time relative to CE dWOLS on two threads", cbind(times["workload"], relative))

target(ratio >= must, "each workload reaches its ratio")
target(relative$one_thread >= 1.8, "two threads are at least 1.8 times as fast as one")
target(relative[others] <= 2, "G-estimation and IPTW cost at most twice CE dWOLS")
finish()
