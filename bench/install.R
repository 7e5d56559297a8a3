# The processor time of installing the release, against that of commit 27dc726.

source("bench/common.R")
Sys.unsetenv(c("CARGO_TARGET_DIR", "PATS_TARGET_DIR"))

install_seconds <- function(source) {
  library <- tempfile()
  dir.create(library)
  arguments <- c("CMD INSTALL --preclean --clean -l", shQuote(c(library, source)))
  time <- system.time(status <- system2(file.path(R.home("bin"), "R"), arguments, FALSE, FALSE))
  stopifnot(status == 0)
  time[["user.child"]] + time[["sys.child"]]
}
stopifnot(system2("tools/release") == 0)
times <- vapply(c(released = ".build/27dc726/pats", now = Sys.glob(".build/release/*.tar.gz")), install_seconds, 0)
show_table("Processor seconds to install", data.frame(t(times), ratio = times[[2]] / times[[1]]))
target(times[[2]] <= 1.25 * times[[1]], "an install takes at most 25% longer")
finish()
