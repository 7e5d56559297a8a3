# Shared by the validation scripts, which run from the project's root against
# the installed package.

library(pats)
source("tests/testthat/helper-processes.R")

shared <- shared_processes("tests/testthat/fixtures")

workers <- future::availableCores()
future::plan(future::multisession, workers = workers)
forks <- if (.Platform$OS.type == "unix") workers else 1
started <- Sys.time()

# An interrupted study goes on from here. Delete the folder after changing the code.
checkpoint <- function(name) file.path("validation", "checkpoints", name)

# Binds the rows that `simulate()` returns. Data set `i` has the seed `seed + i`.
repeated <- function(times, seed, simulate) {
  rows <- parallel::mclapply(seq_len(times), function(i) {
    set.seed(seed + i)
    simulate()
  }, mc.cores = forks)
  broken <- Filter(function(row) is.null(row) || inherits(row, "try-error"), rows)
  if (length(broken) > 0) {
    stop(length(broken), " data sets failed. The first said: ", broken[[1]])
  }
  do.call(rbind, rows)
}

# Calls `run` on each row of a grid of settings, and binds the settings to its result.
over <- function(settings, run) {
  grid <- do.call(expand.grid, c(settings, stringsAsFactors = FALSE))
  do.call(rbind, lapply(seq_len(nrow(grid)), function(i) {
    cbind(grid[i, , drop = FALSE], do.call(run, as.list(grid[i, , drop = FALSE])), row.names = NULL)
  }))
}

minutes <- function() round(as.numeric(difftime(Sys.time(), started, units = "mins")), 1)

# Saves a table for the validation vignette.
store <- function(table, name, show = TRUE) {
  table <- as.data.frame(table)
  table[] <- lapply(table, function(x) if (is.double(x)) signif(x, 6) else x)
  write.csv(table, file.path("inst", "validation", paste0(name, ".csv")), row.names = FALSE)
  if (show) print(table, digits = 3)
  cat(name, ": ", minutes(), " minutes on ", workers, " workers\n", sep = "")
}

require_that <- function(holds, requirement) {
  if (length(holds) == 0 || !isTRUE(all(holds))) {
    stop("Not met: ", requirement, call. = FALSE)
  }
  cat("Met:", requirement, "\n")
}

between <- function(x, low, high) x >= low & x <= high

covers <- function(fit, truth, ...) {
  limits <- confint(fit, ...)[seq_along(truth), , drop = FALSE]
  between(truth, limits[, 1], limits[, 2])
}

quiet <- function(code) suppressMessages(suppressWarnings(code, classes = "pats_warning"))

# `draws` has a column for each estimate, then one for whether each was covered.
summarise_draws <- function(draws, truth) {
  estimates <- draws[, seq_along(truth), drop = FALSE]
  spread <- apply(estimates, 2, sd)
  table <- data.frame(
    term = colnames(estimates), truth = unname(truth), bias = colMeans(estimates) - truth,
    bias_mcse = spread / sqrt(nrow(draws)), sd = spread,
    coverage = 100 * colMeans(draws[, -seq_along(truth), drop = FALSE])
  )
  table[!is.na(truth), ]
}

# The `value` of some code, and the `classes` of the warnings and messages from pats, which are not shown.
conditions_of <- function(code) {
  classes <- character()
  note <- function(condition) classes <<- c(classes, class(condition))
  value <- quiet(withCallingHandlers(code, pats_warning = note, pats_message = note))
  list(value = value, classes = classes)
}
