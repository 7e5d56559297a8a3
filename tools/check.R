# Fails unless the log of R CMD check, the argument, is complete and has no finding but the one below.

# CRAN forbids stripping symbols, which add most of a megabyte to the compiled library even when compressed.
# The note is allowed while the package is under 7 MB, and no other folder reaches 2 MB.
size_note <- paste0(
  "^ *installed size is +[56][.][0-9]Mb\n +sub-directories of 1Mb or more:",
  "(\n +(libs +[0-4]|R +1|doc +1)[.][0-9]Mb)+$"
)

path <- commandArgs(TRUE)[1]
log <- readLines(path)
status <- grep("^Status: ", log, value = TRUE)
for (step in c("CRAN incoming feasibility", "R code for possible problems", "compiled code")) {
  if (!any(startsWith(log, paste("* checking", step)))) stop("The check left out: ", step, call. = FALSE)
}

found <- tools::check_packages_in_dir_details(logs = path)
found <- found[found$Status %in% c("NOTE", "WARNING", "ERROR", "FAILURE"), ]
allowed <- found$Status == "NOTE" & found$Check == "installed package size" & grepl(size_note, found$Output)
# R's own count must agree, so that a finding that was not parsed fails too.
if (!identical(status, if (any(allowed)) "Status: 1 NOTE" else "Status: OK")) {
  writeLines(with(found[!allowed, ], sprintf("%s in \"%s\":\n%s\n", Status, Check, Output)))
  stop("The release did not pass its check. See ", normalizePath(path), call. = FALSE)
}
cat("The release passed its check", if (any(allowed)) ", with the allowed note on its size", ".\n", sep = "")
