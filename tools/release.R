# Trims a folder of vendored crates and writes their licence notes.
# Arguments: the folder, and the file for the notes.

arguments <- commandArgs(TRUE)
crates <- list.dirs(arguments[1], recursive = FALSE)

trim <- function(crate) {
  unlink(file.path(crate, c("tests", "benches", "examples", ".github")), recursive = TRUE)
  # These crates only declare routines, and never build the sources that they carry.
  unlink(file.path(crate, c("lapack", "cblas")[startsWith(basename(crate), c("lapack-sys", "cblas-sys"))]), TRUE)
  # Cargo checks each file that this lists, and the package's sum against Cargo.lock.
  sums <- file.path(crate, ".cargo-checksum.json")
  jsonlite::write_json(
    list(files = structure(list(), names = character()), package = jsonlite::read_json(sums)$package), sums,
    auto_unbox = TRUE
  )
}

metadata <- jsonlite::parse_json(paste(system2("cargo", "metadata --format-version 1", stdout = TRUE), collapse = ""))
holders <- function(package) {
  authors <- sub(" *<.*", "", unlist(package$authors))
  if (length(authors) > 0) toString(authors) else paste("the", package$name, "contributors")
}

describe <- function(package) {
  if (is.null(package$license)) {
    stop(package$name, " declares no licence.")
  }
  c(
    "", paste(package$name, package$version), paste("  Licence:", package$license),
    paste("  Authors:", holders(package))
  )
}

# A few crates ship no licence text. All of them offer MIT, so they get its text
# with their own authors as the holders.
supply_licence <- function(package) {
  crate <- file.path(arguments[1], paste0(package$name, "-", package$version))
  if (length(list.files(crate, "^(licen[cs]e|copying|unlicense)", ignore.case = TRUE)) > 0) {
    return(invisible())
  }
  if (!grepl("MIT", package$license, fixed = TRUE)) {
    stop(package$name, " has no licence text, and is not under MIT.")
  }
  text <- readLines("../../LICENSE.md")
  terms <- text[grep("^Permission is hereby granted", text):length(text)]
  writeLines(c("MIT License", "", paste("Copyright (c)", holders(package)), "", terms), file.path(crate, "LICENSE"))
}

vendored <- Filter(function(package) !is.null(package$source), metadata$packages)
stopifnot(length(vendored) == length(crates))
writeLines(c(
  "The source package carries these Rust crates in src/rust/vendor.tar.xz, each with",
  "its licence text. Their copyright stays with their authors.",
  unlist(lapply(vendored, describe))
), arguments[2])
invisible(lapply(vendored, supply_licence))
invisible(lapply(crates, trim))
