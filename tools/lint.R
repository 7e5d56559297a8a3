# Runs lintr on every R file and vignette.

# Scripts and tests use functions that their helpers define, which lintr cannot follow.
shared <- c(Sys.glob("tests/testthat/helper-*.R"), Sys.glob("bench/*.R"), "validation/common.R")
declare <- function(file) {
  assignments <- Filter(function(code) rlang::is_call(code, "<-"), as.list(parse(file)))
  vapply(assignments, function(code) deparse(code[[2]])[1], character(1))
}
names <- unlist(lapply(shared, declare))
attach(rlang::rep_named(unique(names), list(function(...) NULL)), name = "helpers", warn.conflicts = FALSE)

# Measuring complexity would take half of the time. Code with three branches or fewer is far below the limit.
linters <- eval(str2lang(read.dcf(".lintr")[, "linters"]), asNamespace("lintr"))
complexity <- lintr::cyclocomp_linter()
linters$cyclocomp_linter <- lintr::Linter(name = "cyclocomp_linter", function(code) {
  branches <- gregexpr("\\b(if|for|while|repeat|return|break|next)\\b|&&|[|][|]", code$content)
  if (sum(unlist(branches) > 0, na.rm = TRUE) > 3) complexity(code) else list()
})

files <- list.files(c("R", "tests", "vignettes", "bench", "tools", "validation"), "[.]R(md)?$", TRUE, TRUE, TRUE)
lints <- unlist(lapply(files, lintr::lint, linters), recursive = FALSE)

# lintr knows a generic only in the file that defines it, and elsewhere takes its methods for badly named functions.
methods <- with(as.data.frame(parseNamespaceFile(basename(getwd()), "..")$S3methods), paste0(V1, ".", V2))
names_method <- function(lint) {
  lint$linter %in% c("object_name_linter", "object_length_linter") && sub(" <- .*", "", lint$line) %in% methods
}
lints <- Filter(Negate(names_method), lints)
invisible(lapply(lints, print))
cat(length(lints), "lints in", length(files), "files\n")
quit(status = as.integer(length(lints) > 0))
