# The time and memory of single fits, and a bootstrap's memory. Memory is read
# from /proc, so this needs Linux.

source("bench/common.R")

w <- workload("discrete")
repeated_fits <- function(fit, ...) {
  force(fit)
  function() seconds(for (i in 1:100) fit(w, ...)) / 100
}
small <- medians(list(
  baseline = repeated_fits(baseline_fit), pats = repeated_fits(fit_workload, sandwich = TRUE),
  with_jackknife = repeated_fits(fit_workload)
))
show_table("One fit at n = 300, formulas included, in milliseconds", data.frame(
  t(1e3 * small), baseline_over_pats = small[["baseline"]] / small[["pats"]]
))

large <- in_processes(
  data.frame(job = c("baseline", "fit", "fit", "fit"), n = c(1e6, 1e6, 1e5, 1e6), B = 0),
  library = c(rep(dirname(find.package("pats")), 3), released_library), rounds = 7
)
large$job[4] <- "the last release's fit"
large$n <- format(large$n, scientific = FALSE, big.mark = ",")
show_table(
  "One two-stage continuous fit: the first time, its peak memory beyond the data, and the second time", large[-3]
)
cost <- as.matrix(large[c("seconds", "megabytes", "warm")])
ratios <- rbind(cost[1, c("warm", "megabytes", "warm")] / cost[2, ], cost[2, ] / cost[3, ], cost[2, ] / cost[4, ])
colnames(ratios) <- colnames(cost)
show_table("Their ratios", data.frame(
  ratio = c("the baseline, warmed up, over pats", "ten times the rows", "pats over the last release"), ratios
))

set.seed(2026)
million <- two_stage_workload(1e6, function(eta) rnorm(length(eta), eta / 2))
sizes <- vapply(list(fit = fit_workload(million), data = million$data), function(x) length(serialize(x, NULL)), 0)
show_table("That fit and its data, serialised, in MB", data.frame(t(sizes / 1e6), ratio = sizes[[1]] / sizes[[2]]))
rm(million)

cox <- in_processes(data.frame(job = "cox", n = c(1e5, 1e6), B = 0))
show_table("One fit like `registry`, with Cox weights", cox[c(2, 4, 5)])
target(cox[2, 4:5] / cox[1, 4:5] <= 13, "with Cox weights, ten times the rows cost at most 13 times as much")

bootstrap <- in_processes(data.frame(job = "bootstrap", n = 20000, B = c(100, 10000)))
show_table("A bootstrap on two threads: time, and peak memory beyond the fit", bootstrap[2:5])

target(small[["baseline"]] >= 2 * small[["pats"]], "a small fit is at least twice as fast as the baseline")
target(ratios[1, 1:2] >= c(10, 1), "a process's first large fit is at least 10 times as fast, in less memory")
target(ratios[1, 3] >= 15, "warmed up, it is at least 15 times as fast")
target(ratios[3, 2] <= 0.6, "its peak memory is at most 0.6 of the last release's")
target(sizes[[1]] <= 3 * sizes[[2]], "serialised, it is at most three times its data")
target(ratios[2, 1:2] <= 12, "ten times the rows cost at most twelve times the time and memory")
# One byte for each patient of each replicate would be 200 MB.
target(diff(bootstrap$megabytes) < 20, "a bootstrap's memory does not grow with B times n")
finish()
