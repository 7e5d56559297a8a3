# Progress bars.

# A function of the work done so far. The bar ends with the caller's frame.
progress_reporter <- function(show, label, total, env = parent.frame()) {
  if (!show) {
    return(function(done) NULL)
  }
  id <- cli::cli_progress_bar(label, total = total, .envir = env, .auto_close = TRUE, auto_terminate = FALSE)
  function(done) cli::cli_progress_update(set = done, id = id, .envir = env)
}
