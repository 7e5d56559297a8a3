# Runs a copy of `script` with mock tools, for an R of this `arch` and a Rust that has these `targets`. Returns its
# output, its status and the lines of the Makevars file that it wrote.
configure_with <- function(script, targets, arch = "x86_64", linker = "exit 0") {
  sources <- testthat::test_path("..", "..")
  testthat::skip_if_not(file.exists(file.path(sources, "configure.win")), "The package's sources are not here.")
  testthat::skip_on_os("windows")
  home <- withr::local_tempdir(pattern = "a folder ")
  for (folder in c("bin", "src/rust", targets)) dir.create(file.path(home, folder), recursive = TRUE)
  files <- c("configure", "configure.win", "src/Makevars.in", "src/Makevars.win.in", "src/rust/Cargo.toml")
  file.copy(file.path(sources, files), file.path(home, files))
  file.create(file.path(home, targets, "libstd-1.rlib"))
  # rustc on Windows writes a path with backslashes.
  mocks <- c(
    cargo = "echo cargo 1.99.0", R = linker, Rscript = paste("printf", arch), cygpath = 'echo "$1"',
    rustc = r"(if [ "$1" = --version ]; then echo rustc 1.99.0; else printf '%s\\%s\r\n' "$HOME" "$4"; fi)"
  )
  paths <- file.path(home, "bin", names(mocks))
  Map(function(line, path) writeLines(c("#!/bin/sh", line), path), mocks, paths)
  Sys.chmod(paths, "755")
  withr::local_envvar(HOME = home, USERPROFILE = home, R_HOME = home, R_ARCH_BIN = NA, PATS_MAKEVARS = NA)
  withr::local_path(file.path(home, "bin"))
  withr::local_dir(home)
  status <- system2("sh", script, stdout = "log", stderr = "log")
  written <- list.files("src", "^Makevars([.]win)?$", full.names = TRUE)
  list(output = readLines("log"), status = status, makevars = unlist(lapply(written, readLines)))
}

test_that("on Windows, configure asks for the Rust target that R needs, and then builds for it", {
  skip_on_cran()
  triples <- c(x86_64 = "x86_64-pc-windows-gnu", aarch64 = "aarch64-pc-windows-gnullvm")
  for (arch in names(triples)) {
    lacking <- configure_with("configure.win", c("x86_64-pc-windows-msvc", setdiff(triples, triples[arch])), arch)
    expect_identical(lacking$status, 1L)
    expect_true(paste("  rustup target add", triples[arch]) %in% lacking$output)
    expect_null(lacking$makevars)
    present <- configure_with("configure.win", triples[arch], arch)
    expect_identical(present$status, 0L)
    expect_true(paste("\tsh build-rust.sh", triples[arch]) %in% present$makevars)
  }
})

test_that("elsewhere, configure needs no Windows target", {
  skip_on_cran()
  result <- configure_with("configure", "x86_64-unknown-linux-gnu")
  expect_identical(result$status, 0L)
  expect_identical(result$makevars[-1], readLines(test_path("..", "..", "src", "Makevars.in"))[-1])
  expect_match(result$makevars[1], "-pthread -Wl,--compress-debug-sections=zlib$")
})

test_that("configure does without compression if the linker refuses it", {
  skip_on_cran()
  result <- configure_with("configure", "x86_64-unknown-linux-gnu", linker = "! grep -q compress Makevars")
  expect_identical(result$status, 0L)
  expect_match(result$makevars[1], "-pthread $")
})
