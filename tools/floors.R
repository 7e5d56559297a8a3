# Checks the design of R/, as docs/architecture.md describes it. It parses the files, and runs none of them.
#   Rscript tools/floors.R [FOLDER]

# The prefixes of the files on each floor, the lowest first.
floors <- list(
  "util", "object", "read", c("build", "core"), "infer", c("warn", "show", "draw"),
  c("fit", "value", "simulation", "pats")
)

# The only files that may look inside these components of a fit or a study.
owners <- c(
  input = "^(object-(input|fit|saved)|build-|core)",
  layout = "layout|^object-(saved|study)[.]|^read-(long|staged|later-visits)|^build-intervals-visits"
)

max_lines <- 350

paths <- list.files(c(commandArgs(TRUE), "R")[1], "[.]R$", full.names = TRUE)
files <- basename(paths)
floor <- rep(seq_along(floors), lengths(floors))[match(sub("[-.].*", "", files), unlist(floors))]
code <- lapply(paths, function(path) {
  Filter(function(x) rlang::is_call(x, "<-"), as.list(parse(path, keep.source = FALSE)))
})

# A row for each definition.
definitions <- data.frame(
  file = rep(seq_along(files), lengths(code)), name = vapply(unlist(code), function(x) as.character(x[[2]]), "")
)
bodies <- lapply(unlist(code), `[[`, 3)
used <- lapply(bodies, function(body) suppressWarnings(codetools::findGlobals(eval(call("function", NULL, body)))))

# A row for each use of one definition by another.
uses <- data.frame(from = rep(seq_along(used), lengths(used)), to = match(unlist(used), definitions$name))
uses <- uses[!is.na(uses$to), ]

# Calling a generic calls its methods, wherever the generic itself is. Those of other packages are named here.
generics <- c(definitions$name[vapply(used, function(names) "UseMethod" %in% names, TRUE)], "update", "predict")
dispatches <- do.call(rbind, lapply(generics, function(generic) {
  callers <- vapply(seq_along(bodies), function(k) {
    generic %in% used[[k]] || any(grepl(paste0("stats::", generic, "(.("), deparse(bodies[[k]]), fixed = TRUE))
  }, TRUE)
  expand.grid(from = which(callers), to = which(startsWith(definitions$name, paste0(generic, "."))))
}))

place <- function(k) sprintf("%s in %s", definitions$name[k], files[definitions$file[k]])
calls <- rbind(uses, dispatches)
upward <- calls[which(floor[definitions$file[calls$from]] < floor[definitions$file[calls$to]]), ]

# Two files are in a cycle if each reaches the other.
reach <- diag(length(files)) > 0
reach[cbind(definitions$file[uses$from], definitions$file[uses$to])] <- TRUE
while (!identical(wider <- reach %*% reach > 0, reach)) {
  reach <- wider
}
cycles <- Filter(function(own) length(own) > 1, unique(apply(reach & t(reach), 1, which, simplify = FALSE)))

trespass <- unlist(lapply(names(owners), function(component) {
  pattern <- paste0("(\\$|\\[\\[\")", component, "\\b")
  looks <- vapply(bodies, function(body) any(grepl(pattern, deparse(body))), TRUE)
  sprintf("%s looks inside `%s`", place(which(looks & !grepl(owners[[component]], files[definitions$file]))), component)
}))

problems <- c(
  sprintf("%s has no floor's prefix", files[is.na(floor)]),
  sprintf("%s is defined twice", place(which(duplicated(definitions$name)))),
  sprintf("%s calls up to %s", place(upward$from), place(upward$to)),
  sprintf("These files call each other: %s", vapply(cycles, function(own) toString(files[own]), "")),
  trespass,
  sprintf("%s has over %d lines", files[lengths(lapply(paths, readLines)) > max_lines], max_lines)
)
writeLines(c(problems, paste(length(problems), "breaches of the design in", length(files), "files")))
quit(status = as.integer(length(problems) > 0))
