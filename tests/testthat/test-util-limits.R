test_that("an identifier, a very wide design and too many replicates are refused", {
  model <- with_columns(
    clinic(3000), id = sprintf("P%04d", seq_along(a)), u = factor(seq_along(a) %% 50), v = factor(seq_along(a) %% 47)
  )
  expect_report(fit_with(model, treatment = a ~ age + id), "pats_error_identifier")
  expect_report(fit_with(model, treatment_free = ~ factor(marker)), "pats_error_identifier")
  expect_report(fit_with(model, treatment_free = ~ u * v), "pats_error_too_wide")

  fit <- fit_with(model)
  withr::local_options(pats.memory = 8e9)
  expect_report(pats_bootstrap(fit, 2e9, threads = 1), "pats_error_memory")
  expect_error(pats_adaptive_bootstrap(fit, 10, 2e9), class = "pats_error_memory")
  withr::local_options(pats.memory = 1e6)
  expect_report(fit_with(model, treatment = a ~ u), "pats_error_memory")
})

test_that("the limits of the process and of its control groups count", {
  root <- withr::local_tempdir()
  write <- function(path, ...) {
    dir.create(dirname(file.path(root, path)), showWarnings = FALSE, recursive = TRUE)
    writeLines(c(...), file.path(root, path))
  }
  write("proc/meminfo", "MemAvailable:   8000 kB")
  write("proc/self/status", "VmSize:\t 1000 kB")
  write("proc/self/limits", "Max address space   unlimited   unlimited   bytes")
  expect_identical(system_memory(root), 8192000)
  write("proc/self/limits", "Max address space   5000000   unlimited   bytes")
  expect_identical(system_memory(root), 3976000)
  write("proc/self/cgroup", "0::/outer/inner")
  write("sys/fs/cgroup/outer/inner/memory.max", "max")
  write("sys/fs/cgroup/outer/memory.max", "3000000")
  write("sys/fs/cgroup/outer/memory.current", "2500000")
  write("sys/fs/cgroup/outer/memory.stat", "inactive_file 100000")
  expect_identical(system_memory(root), 600000)
  write("sys/fs/cgroup/outer/memory.stat", c("active_anon 7", "inactive_file 100000", "active_file 50000"))
  expect_identical(system_memory(root), 650000)
})

test_that("a job beyond the address space is an error, and R lives on", {
  skip_on_cran()
  skip_if_not(Sys.info()[["sysname"]] == "Linux")
  script <- withr::local_tempfile(lines = c(
    "library(pats); options(pats.memory = 1e15)",
    "fit <- ats_dwols(Y, A ~ X1, ~X1, ~X1, pats_simulate(1000))",
    "cat(class(tryCatch(pats_bootstrap(fit, 2e9, threads = 1), error = identity))[1])"
  ))
  command <- paste("ulimit -v 4000000;", shQuote(file.path(R.home("bin"), "Rscript")), shQuote(script))
  expect_identical(system(command, intern = TRUE), "pats_error_memory")
})

test_that("too many default profiles are refused before they are made", {
  withr::local_seed(1)
  d <- data.frame(matrix(rnorm(20000), 1000), A = 0:1, Y = rnorm(1000))
  all <- reformulate(names(d)[1:20])
  expect_error(pats_effects(ats_dwols(Y, A ~ 1, all, all, d)), "newdata", class = "pats_error_profiles")
})
