# Checks of single arguments.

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

# As match.arg(), a vector of all the choices stands for its first. It need not
# hold the `newer` ones, which an older program cannot know of.
check_choice <- function(x, name, choices, newer = NULL) {
  if (identical(x, choices) || is_all_choices(x, choices, newer)) {
    return(x[1])
  }
  choices <- c(choices, newer)
  if (!rlang::is_string(x) || !x %in% choices) {
    stop_argument(name, show_values(choices, last = "or", most = Inf), x)
  }
  x
}

is_all_choices <- function(x, choices, newer) {
  is.character(x) && length(x) > 1 && all(choices %in% x) && all(x %in% c(choices, newer))
}

check_no_dots <- function(..., .known = NULL) {
  if (...length() == 0) {
    return(invisible())
  }
  named <- setdiff(...names(), c("", NA))
  if (length(named) == 0) {
    stop_pats("argument", "There are too many unnamed arguments.", "Give the optional arguments by name.")
  }
  known <- setdiff(.known %||% names(formals(sys.function(sys.parent()))), "...")
  stop_pats("argument", paste0("There is no argument ", show_names(named, last = "or"), "."), suggest(named[1], known))
}

# For a method whose generic's callers pass arguments that mean nothing here.
warn_unused <- function(..., method, harmless = character()) {
  unused <- setdiff(...names() %||% character(...length()), harmless)
  if (length(unused) > 0) {
    known <- setdiff(names(formals(sys.function(sys.parent()))), "...")
    unused <- ifelse(unused %in% c("", NA), "an unnamed argument", backticked(unused))
    warn_pats(
      "unused", paste0("`", method, "()` cannot use ", listing(unique(unused)), ", and has ignored it."),
      paste0("Its arguments are ", show_names(known, most = Inf), ".")
    )
  }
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

is_given <- function(name, frame) {
  exists(name, frame, inherits = FALSE) && !eval(call("missing", as.symbol(name)), frame)
}

check_given <- function(names, frame, topic) {
  for (name in names) {
    if (!is_given(name, frame)) {
      absent <- names[!vapply(names, is_given, logical(1), frame)]
      remedy <- paste0("See `?", topic, "` for what each one holds.")
      stop_pats("argument", paste0(show_names(absent), " must be given."), remedy)
    }
  }
}

check_length <- function(value, name, rows, stage = NULL) {
  if (NROW(value) != rows) {
    stop_pats(
      "length",
      locate(
        at(stage, name), "it has ", show_count(NROW(value), "value"), ", and the data have ", show_count(rows, "row"),
        "."
      ),
      "Give one value for each row."
    )
  }
}
