# Where work runs, which seed it has, and how its progress is shown.

# `threads` stays NULL under future when each worker is to choose its own.
read_execution <- function(threads, parallel, progress) {
  parallel <- check_choice(parallel, "parallel", c("threads", "future", "none"))
  if (parallel == "future") {
    check_installed("future", "for `parallel = \"future\"`")
  }
  threads <- threads %||% getOption("pats.threads")
  threads <- if (!is.null(threads)) check_whole(threads, "threads", 1, 1024)
  list(
    threads = switch(parallel, threads = thread_count(threads), future = threads, none = 1L),
    future = parallel == "future", progress = check_flag(progress, "progress")
  )
}

thread_count <- function(threads, available = core_processors()) {
  under_check <- nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_")) ||
    !tolower(Sys.getenv("_R_CHECK_LIMIT_CORES_")) %in% c("", "false")
  as.integer(min(threads %||% available, if (under_check) 2))
}

worker_threads <- function(threads) {
  thread_count(threads, future::availableCores())
}

read_seed <- function(seed) {
  if (is.null(seed)) sample.int(.Machine$integer.max, 1) else check_whole(seed, "seed", -.Machine$integer.max)
}

# A function that runs code on a random stream of its own, going on from where
# it last stopped, and leaves the user's stream as it was.
private_stream <- function(seed) {
  force(seed)
  state <- NULL
  function(code) {
    global <- globalenv()
    users <- global$.Random.seed
    # With no seed yet, the kind of generator is all that there is to put back.
    kinds <- if (is.null(users)) RNGkind()
    on.exit({
      state <<- global$.Random.seed
      if (is.null(users)) {
        suppressWarnings(do.call(RNGkind, as.list(kinds)))
        rm(".Random.seed", envir = global)
      } else {
        global$.Random.seed <- users
      }
    })
    if (is.null(state)) set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection") else global$.Random.seed <- state
    code
  }
}

# A function of the work done so far. The bar ends with the caller's frame.
progress_reporter <- function(show, label, total, env = parent.frame()) {
  if (!show) {
    return(function(done) NULL)
  }
  id <- cli::cli_progress_bar(label, total = total, .envir = env, .auto_close = TRUE, auto_terminate = FALSE)
  function(done) cli::cli_progress_update(set = done, id = id, .envir = env)
}

# A function that gives a new seed each time that it is called, all of them determined by `seed`.
seed_source <- function(seed) {
  stream <- private_stream(seed)
  function() stream(sample.int(.Machine$integer.max, 1))
}
