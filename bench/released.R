# The time per bootstrap refit, against the first release's. bench/run installs that.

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
workers <- lapply(c(released = ".build/released/library", now = dirname(find.package("pats"))), start_worker)

times <- do.call(rbind, lapply(c("discrete", "continuous", "registry"), function(name) {
  jobs <- lapply(workers, function(worker) {
    parallel::clusterCall(worker, function(name) {
      assign("job", bootstrap_job(name, fit_workload(workload(name))), globalenv())
      NULL
    }, name)
    function() parallel::clusterEvalQ(worker, job())[[1]]
  })
  data.frame(workload = name, t(1e6 * medians(jobs, 21)))
}))
small <- medians(lapply(workers, function(worker) {
  parallel::clusterEvalQ(worker, w <- workload("discrete"))
  function() parallel::clusterEvalQ(worker, seconds(for (i in 1:50) fit_workload(w, sandwich = TRUE)) / 50)[[1]]
}), 41)
invisible(lapply(workers, parallel::stopCluster))
show_table("Milliseconds for a fit of `discrete`, with the sandwich", data.frame(t(1e3 * small)))
times$speed_up <- times$released / times$now
show_table("Microseconds per refit, at commit 5dd4432 and now", times)
target(times$speed_up >= c(1, 1.3, 1.3), "`discrete` is no slower, and the others are 1.3 times as fast")
target(small[["now"]] <= small[["released"]], "a small fit is no slower")
finish()
