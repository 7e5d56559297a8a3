# The time per bootstrap refit, and that of a shared rule's value, against the last release's. bench/run installs that.

source("bench/common.R")

# A process that has one library's pats, and that waits for its turn.
start_worker <- function(library) {
  worker <- parallel::makePSOCKcluster(1)
  parallel::clusterCall(worker, function(library, folder) {
    .libPaths(c(library, .libPaths()))
    setwd(folder)
    source("bench/common.R")
  }, library, getwd())
  worker
}
workers <- lapply(c(released = released_library, now = dirname(find.package("pats"))), start_worker)

times <- do.call(rbind, lapply(c("discrete", "continuous", "registry"), function(name) {
  jobs <- lapply(workers, function(worker) {
    parallel::clusterCall(worker, function(name) {
      assign("job", bootstrap_job(name, fit_workload(workload(name))), globalenv())
      NULL
    }, name)
    function() parallel::clusterEvalQ(worker, job())[[1]]
  })
  data.frame(workload = name, t(1e6 * medians(jobs, 9)))
}))
shared <- medians(lapply(workers, function(worker) {
  parallel::clusterEvalQ(worker, {
    options(pats.threads = 2)
    set.seed(2026)
    fit <- fit_shared(visits_workload(30000, 20))
    NULL
  })
  function() parallel::clusterEvalQ(worker, seconds(pats_value(fit, seed = 1)))[[1]]
}), 3)
invisible(lapply(workers, parallel::stopCluster))
times$ratio <- times$now / times$released
show_table("Microseconds per refit, at commit 27dc726 and now", times)
target(times$ratio <= 1.1, "each bootstrap is within 10% of that release's time")
ratio <- shared[["now"]] / shared[["released"]]
show_table("Seconds for a shared value of many_visits(30000, 20)", data.frame(t(shared), ratio))
target(ratio <= 3, "a shared value takes at most three times as long")
finish()
