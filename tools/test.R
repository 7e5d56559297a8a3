# Runs the R tests against the installed package, in two processes, and counts them.

paths <- list.files("tests/testthat", "^test-.*[.]R$", full.names = TRUE)
names(paths) <- sub("^test-(.*)[.]R$", "\\1", basename(paths))
paths <- paths[grep(c(commandArgs(TRUE), "")[1], names(paths))]
stopifnot("No test file matches." = length(paths) > 0)

# A worker takes the next file as it comes free. The longest go first, so that both end together:
# by their times in earlier runs, and failing that, the files that CRAN skips, by size.
record <- ".build/test-seconds.rds"
seconds <- if (file.exists(record)) readRDS(record) else numeric()
slow <- vapply(paths, function(path) any(grepl("skip_on_cran()", readLines(path), fixed = TRUE)), TRUE)
files <- names(paths)[order(seconds[names(paths)], slow, file.size(paths), decreasing = TRUE, na.last = FALSE)]

run <- function(file) {
  time <- system.time(gcFirst = FALSE, output <- capture.output(results <- testthat::test_dir(
    "tests/testthat",
    filter = paste0("^", file, "$"), package = "pats", load_package = "installed",
    reporter = "summary", stop_on_failure = FALSE
  )))
  results <- as.data.frame(results)[c("failed", "error", "warning", "skipped")]
  list(output = output[nzchar(output) & !grepl(" DONE ", output)], results = results, seconds = time[["elapsed"]])
}
workers <- parallel::makePSOCKcluster(2)
runs <- setNames(parallel::clusterApplyLB(workers, files, run), files)[names(paths)]
parallel::stopCluster(workers)
writeLines(unlist(lapply(runs, `[[`, "output")))

seconds[names(runs)] <- vapply(runs, `[[`, 0, "seconds")
dir.create(dirname(record), showWarnings = FALSE)
saveRDS(seconds, record)
slowest <- head(sort(seconds[files], decreasing = TRUE), 5)
cat("Slowest: ", toString(sprintf("%s %.0f s", names(slowest), slowest)), "\n", sep = "")

results <- do.call(rbind, lapply(runs, `[[`, "results"))
# A warning that no test expects is a failure, and so is a snapshot that was never recorded.
failed <- results$failed > 0 | results$error | results$warning > 0
cat(sprintf("%d passed, %d failed, %d skipped\n", sum(!failed & !results$skipped), sum(failed), sum(results$skipped)))
quit(status = as.integer(any(failed)))
