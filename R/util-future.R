# Runs blocks of work on future's workers.

# Calls the function named `work` on `arguments(i)` for each block, and
# hands each result to `finish(i, result)` as soon as it is seen. Blocks whose
# arguments are NULL are skipped. `kept()` describes what survives a failure.
run_futures <- function(blocks, arguments, work, finish, kept) {
  pending <- list()
  # The workers go on for as long as this file exists.
  lease <- tempfile("pats-lease-")
  file.create(lease)
  on.exit(unlink(lease))
  collect <- function(key) {
    future <- pending[[key]]
    pending[[key]] <<- NULL
    result <- future::value(future)
    if (is.null(result)) {
      stop_pats(
        "worker", "A worker could not load pats.",
        "Install pats where the workers run, or use `parallel = \"threads\"`."
      )
    }
    finish(as.integer(key), result)
  }
  lost <- function(error) {
    for (key in names(pending)) {
      tryCatch(collect(key), FutureError = function(e) NULL)
    }
    saved <- kept()
    stop_pats(
      "worker", paste("A worker died or lost its connection:", conditionMessage(error)),
      c(saved$remedy, "Set `future::plan()` again to start new workers."),
      finished = saved$finished
    )
  }
  tryCatch(
    {
      for (i in seq_len(blocks)) {
        given <- arguments(i)
        if (!is.null(given)) {
          check_block_size(given)
          pending[[as.character(i)]] <- future::future(
            quote(if (requireNamespace("pats", quietly = TRUE)) asNamespace("pats")$run_leased(work, given, lease)),
            substitute = FALSE, envir = baseenv(), seed = NULL,
            globals = list(work = work, given = given, lease = lease)
          )
        }
        lapply(names(Filter(future::resolved, pending)), collect)
      }
      lapply(names(pending), collect)
    },
    FutureError = lost
  )
  invisible()
}

check_block_size <- function(given, version = utils::packageVersion("future")) {
  limit <- getOption("future.globals.maxSize", if (version < "1.40.0") 500 * 1024^2 else Inf)
  bytes <- as.numeric(utils::object.size(given))
  if (bytes > 0.99 * limit) {
    stop_pats(
      "worker",
      paste0(
        "Each worker would be sent ", show_count(bytes), " bytes, and `options(future.globals.maxSize)` allows ",
        show_count(limit), "."
      ),
      "Raise that option, or use `parallel = \"threads\"`, which copies nothing."
    )
  }
}

leases <- new.env()

# Runs the function named `work` on a worker. One that shares the caller's file
# system stops when the caller does, as after Ctrl-C; one that does not ends its block.
run_leased <- function(work, given, lease) {
  leases$current <- if (dir.exists(dirname(lease))) lease
  on.exit(leases$current <- NULL)
  tryCatch(do.call(work, given), pats_lease_ended = function(condition) FALSE)
}

check_lease <- function() {
  if (!is.null(leases$current) && !file.exists(leases$current)) {
    rlang::signal("The caller has stopped.", "pats_lease_ended")
  }
}
