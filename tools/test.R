# Runs the R tests against the installed package, and counts them.

results <- as.data.frame(testthat::test_dir(
  "tests/testthat",
  filter = c(commandArgs(TRUE), "")[1], package = "pats", load_package = "installed", reporter = "summary",
  stop_on_failure = FALSE
))
# A warning that no test expects is a failure, and so is a snapshot that was never recorded.
failed <- results$failed > 0 | results$error | results$warning > 0
cat(sprintf("%d passed, %d failed, %d skipped\n", sum(!failed & !results$skipped), sum(failed), sum(results$skipped)))
quit(status = as.integer(any(failed)))
