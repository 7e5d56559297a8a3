test_that("worker processes give the threaded run's results", {
  skip_on_cran()
  local_workers()
  fit <- fit_with(two_stage(), method = "integrate_dwols", density = "marginal")
  expect_identical(
    pats_bootstrap(fit, 203, seed = 1, parallel = "future", threads = 2)$inference,
    pats_bootstrap(fit, 203, seed = 1)$inference
  )
  adaptive <- function(...) withr::with_seed(1, pats_adaptive_bootstrap(fit, 50, 100, ...)$inference)
  expect_identical(adaptive(parallel = "future"), adaptive())
  study <- function(...) {
    pats_study("ce_gest", 1:2, 200, replications = 20, coverage = "bootstrap", B = 50, seed = 1, ...)
  }
  expect_identical(study(parallel = "future", block_size = 7), study())
})

test_that("a worker that dies gives a clear error, and finished blocks are kept", {
  skip_on_cran()
  skip_on_os("windows")
  local_workers()
  folder <- withr::local_tempdir()
  fuse <- withr::local_tempfile(lines = "")
  # While the fuse exists, a worker that meets a data set of 301 patients stops itself.
  # So it does again if future gives the block to a new worker.
  trap <- function(x) {
    if (length(x) == 301 && file.exists(fuse)) tools::pskill(Sys.getpid(), tools::SIGKILL)
    x
  }
  study <- function(...) {
    pats_study(
      "ce_dwols", 1, c(300, 301),
      replications = 12, model = list(treatment = A ~ trap(X1) + X2), block_size = 3, seed = 1, ...
    )
  }
  error <- expect_error(study(parallel = "future", checkpoint = folder), "worker died", class = "pats_error_worker")
  saved <- list.files(folder, full.names = TRUE)
  expect_true(length(saved) %in% 4:7)
  unlink(fuse)
  expect_equal(error$finished[1:2, ], study()[1:2, ])

  future::plan(future::sequential)
  local_workers()
  times <- file.mtime(saved)
  expect_identical(study(parallel = "future", checkpoint = folder), study())
  expect_identical(file.mtime(saved), times)
})

test_that("a worker that dies during a bootstrap gives the same error", {
  skip_on_cran()
  skip_on_os("windows")
  local_workers()
  worker <- future::value(future::future(Sys.getpid()))
  tools::pskill(worker, tools::SIGKILL)
  outcome <- tryCatch(pats_bootstrap(fit_with(clinic()), 100, seed = 1, parallel = "future"), error = identity)
  # Some versions of future start a new worker instead, which is as good.
  if (inherits(outcome, "error")) {
    expect_s3_class(outcome, "pats_error_worker")
  } else {
    expect_identical(outcome$inference, pats_bootstrap(fit_with(clinic()), 100, seed = 1)$inference)
  }
})

test_that("a bootstrap works inside mclapply(), after one in the parent", {
  skip_on_cran()
  skip_on_os("windows")
  fit <- fit_with(two_stage())
  run <- function(seed) pats_adaptive_bootstrap(fit, 30, 200, seed = seed, threads = 2)$inference
  expected <- lapply(1:2, run)
  expect_identical(parallel::mclapply(1:2, run, mc.cores = 2), expected)
})

test_that("an interrupt ends a run that would otherwise take hours", {
  skip_on_cran()
  skip_on_os("windows")
  # A process of its own has no handler left by other tests, and can be given a deadline.
  script <- withr::local_tempfile(lines = c(
    "fit <- pats::ats_dwols(Y, A ~ X1, ~X1, ~X1, pats::pats_simulate(1000))",
    "interrupt <- function(refits) tools::pskill(Sys.getpid(), tools::SIGINT)",
    "run <- pats:::core_run(1, 1000, 1e5, step = 1, inner = 1e5)",
    "cat(tryCatch(pats:::core_bootstrap(fit, run, interrupt), interrupt = function(i) 'stopped'))"
  ))
  expect_identical(system2(file.path(R.home("bin"), "Rscript"), shQuote(script), TRUE, timeout = 120), "stopped")
})

test_that("a worker stops when its caller has", {
  skip_on_cran()
  lease <- withr::local_tempfile()
  run <- core_run(1, 300, 1e5, step = 1, inner = 1e5)
  expect_false(run_leased("core_bootstrap", list(fit_with(two_stage()), run), lease))
})

test_that("data too large for future are named as such", {
  skip_on_cran()
  local_workers()
  withr::local_options(future.globals.maxSize = 1000)
  expect_error(pats_bootstrap(fit_with(clinic()), parallel = "future"), "globals.maxSize", class = "pats_error_worker")
})

test_that("future's default limit on globals ends with version 1.40", {
  skip_on_cran()
  withr::local_options(future.globals.maxSize = NULL)
  large <- rep(list(numeric(1e6)), 70)
  expect_error(check_block_size(large, package_version("1.34.0")), class = "pats_error_worker")
  expect_null(check_block_size(large, package_version("1.40.0")))
})

test_that("a private stream leaves the kind of generator alone", {
  withr::local_preserve_seed()
  old <- RNGkind("L'Ecuyer-CMRG")
  withr::defer(RNGkind(old[1]))
  rm(".Random.seed", envir = globalenv())
  private_stream(1)(runif(1))
  expect_identical(RNGkind()[1], "L'Ecuyer-CMRG")
})

test_that("R CMD check gets at most two threads", {
  withr::local_envvar("_R_CHECK_LIMIT_CORES_" = "TRUE")
  expect_identical(c(thread_count(NULL, 64), thread_count(8), thread_count(1)), c(2L, 2L, 1L))
  withr::local_envvar("_R_CHECK_LIMIT_CORES_" = NA, "_R_CHECK_PACKAGE_NAME_" = NA)
  expect_identical(c(thread_count(NULL, 64), thread_count(8)), c(64L, 8L))
})

test_that("the progress bar shows the time left, and only on request", {
  withr::local_options(cli.progress_show_after = 0, cli.dynamic = FALSE)
  fit <- fit_with(clinic())
  expect_silent(pats_bootstrap(fit, 50, progress = FALSE))
  shown <- capture_messages(local({
    report <- progress_reporter(TRUE, "Bootstrap", 100)
    for (done in c(10, 50)) report(done)
    cli::cli_progress_update(id = environment(report)$id, set = 60, force = TRUE)
  }))
  expect_match(paste(shown, collapse = ""), "Bootstrap.*60%.*ETA")
  expect_identical(
    suppressMessages(pats_bootstrap(fit, 50, seed = 1, progress = TRUE)), pats_bootstrap(fit, 50, seed = 1)
  )
})
