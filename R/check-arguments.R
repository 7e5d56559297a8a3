stop_argument <- function(name, requirement, value) {
  stop_pats("argument", paste0("`", name, "` must be ", requirement, "; it is ", show_object(value), "."))
}

is_number <- function(x) {
  is.numeric(x) && length(x) == 1 && is.finite(x)
}

check_flag <- function(x, name) {
  if (!rlang::is_bool(x)) {
    stop_argument(name, "TRUE or FALSE", x)
  }
  x
}

check_whole <- function(x, name, from, to = .Machine$integer.max) {
  too_large <- is_number(x) && x > to
  if (!is_number(x) || any(x != round(x), x < from, too_large)) {
    upper <- if (to < .Machine$integer.max || too_large) paste(" and at most", show_count(to))
    stop_argument(name, paste0("one whole number, at least ", show_count(from), upper), x)
  }
  as.integer(x)
}

check_level <- function(x, name = "level") {
  if (!is_number(x) || x <= 0 || x >= 1) {
    stop_argument(name, "one number between 0 and 1", x)
  }
  x
}

# As match.arg(), the whole vector of choices stands for the first.
check_choice <- function(x, name, choices) {
  if (identical(x, choices)) {
    return(choices[1])
  }
  if (!rlang::is_string(x) || !x %in% choices) {
    stop_argument(name, show_values(choices, last = "or", most = Inf), x)
  }
  x
}

check_fit <- function(fit) {
  if (!inherits(fit, "pats")) {
    stop_argument("fit", "a fit from `pats_ce_dwols()` or one of its siblings", fit)
  }
  if (!isTRUE(fit$format_version <= format_version)) {
    stop_pats("version", "This fit was saved by a newer version of pats.", "Update the package to use it.")
  }
  invisible(fit)
}

check_stage <- function(fit, stage) {
  check_whole(stage, "stage", 1, length(fit$stages))
}

# NULL stands for every stage.
check_stages <- function(fit, stage) {
  if (is.null(stage)) seq_along(fit$stages) else check_stage(fit, stage)
}

check_no_dots <- function(...) {
  if (...length() == 0) {
    return(invisible())
  }
  named <- setdiff(...names(), c("", NA))
  if (length(named) == 0) {
    stop_pats("argument", "There is an unnamed argument too many.", "Give the optional arguments by name.")
  }
  known <- setdiff(names(formals(sys.function(sys.parent()))), "...")
  stop_pats("argument", paste0("There is no argument ", show_names(named, last = "or"), "."), suggest(named[1], known))
}

# Offers the nearest of `known` to a name that looks misspelt.
suggest <- function(name, known) {
  distance <- utils::adist(name, known, ignore.case = TRUE)[1, ]
  if (any(distance <= min(2, nchar(name) %/% 2), na.rm = TRUE)) {
    paste0("Did you mean ", backticked(known[which.min(distance)]), "?")
  }
}

check_installed <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    stop_pats(
      "package", paste0("The ", package, " package is needed ", purpose, "."),
      paste0("Install it with `install.packages(\"", package, "\")`.")
    )
  }
}
