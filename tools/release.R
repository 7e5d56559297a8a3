# Trims a folder of vendored crates and writes their licence notes.
# Arguments: the folder, and the file for the notes.

arguments <- commandArgs(TRUE)
crates <- list.dirs(arguments[1], recursive = FALSE)

trim <- function(crate) {
  unlink(file.path(crate, c("tests", "benches", "examples", ".github")), recursive = TRUE)
  # Cargo checks each file that this lists, and the package's sum against Cargo.lock.
  sums <- file.path(crate, ".cargo-checksum.json")
  jsonlite::write_json(
    list(files = structure(list(), names = character()), package = jsonlite::read_json(sums)$package), sums,
    auto_unbox = TRUE
  )
}

metadata <- jsonlite::parse_json(paste(system2("cargo", "metadata --format-version 1", stdout = TRUE), collapse = ""))
describe <- function(package) {
  if (is.null(package$license)) {
    stop(package$name, " declares no licence.")
  }
  authors <- sub(" *<.*", "", unlist(package$authors))
  c(
    "", paste(package$name, package$version), paste("  Licence:", package$license),
    paste("  Authors:", if (length(authors) > 0) toString(authors) else paste("the", package$name, "contributors"))
  )
}
vendored <- Filter(function(package) !is.null(package$source), metadata$packages)
stopifnot(length(vendored) == length(crates))
writeLines(c(
  "The source package carries these Rust crates in src/rust/vendor.tar.xz, with the",
  "licence files that they ship. Their copyright stays with their authors.",
  unlist(lapply(vendored, describe))
), arguments[2])
invisible(lapply(crates, trim))
