# Runs the R tests against the installed package, in two processes, and counts them.

files <- sub("^test-(.*)[.]R$", "\\1", list.files("tests/testthat", "^test-.*[.]R$"))
files <- grep(c(commandArgs(TRUE), "")[1], files, value = TRUE)
stopifnot("No test file matches." = length(files) > 0)
run <- function(files) {
  output <- capture.output(results <- testthat::test_dir(
    "tests/testthat",
    filter = paste0("^", files, "$", collapse = "|"), package = "pats", load_package = "installed",
    reporter = "summary", stop_on_failure = FALSE
  ))
  list(output = output, results = as.data.frame(results)[c("failed", "error", "warning", "skipped")])
}
workers <- parallel::makePSOCKcluster(2)
halves <- parallel::parLapply(workers, split(files, seq_along(files) > 0.6 * length(files)), run)
parallel::stopCluster(workers)
writeLines(unlist(lapply(halves, `[[`, "output")))
results <- do.call(rbind, lapply(halves, `[[`, "results"))
# A warning that no test expects is a failure, and so is a snapshot that was never recorded.
failed <- results$failed > 0 | results$error | results$warning > 0
cat(sprintf("%d passed, %d failed, %d skipped\n", sum(!failed & !results$skipped), sum(failed), sum(results$skipped)))
quit(status = as.integer(any(failed)))
