# How many threads the core gets, and where work runs.

# `threads` stays NULL under future when each worker is to choose its own.
read_execution <- function(threads, parallel, progress) {
  parallel <- check_choice(parallel, "parallel", c("threads", "future", "none"))
  execution <- read_parallel(parallel, progress)
  threads <- read_threads(threads)
  c(list(threads = switch(parallel, threads = thread_count(threads), future = threads, none = 1L)), execution)
}

worker_threads <- function(threads) {
  thread_count(threads, future::availableCores())
}
