# Reads the arguments that control parallel computation.

# Whether work goes to the workers of `future`, and whether its `progress` is shown.
read_parallel <- function(parallel, progress) {
  if (parallel == "future") {
    check_installed("future", "for `parallel = \"future\"`")
  }
  list(future = parallel == "future", progress = check_flag(progress, "progress"))
}

# NULL if neither the argument nor the option sets a number.
read_threads <- function(threads = NULL) {
  threads <- threads %||% getOption("pats.threads")
  if (!is.null(threads)) check_whole(threads, "threads", 1, 1024)
}
