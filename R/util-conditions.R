# Errors, warnings and messages. They are pasted together and never interpolated, so that braces and
# percent signs in a user's text stay text.

stop_pats <- function(class, problem, remedy = NULL, ..., stage = attr(problem, "stage")) {
  classes <- c(paste0("pats_error_", class), "pats_error")
  rlang::abort(
    bullets(problem, remedy), classes, problem = as.vector(problem), remedy = remedy, stage = stage, ..., call = NULL
  )
}

warn_pats <- function(class, problem, remedy = NULL, ...) {
  classes <- c(paste0("pats_warning_", class), "pats_warning")
  rlang::warn(bullets(problem, remedy), class = classes, stage = attr(problem, "stage"), ...)
}

inform_pats <- function(class, problem, remedy = NULL, ...) {
  classes <- c(paste0("pats_message_", class), "pats_message")
  rlang::inform(bullets(problem, remedy), class = classes, stage = attr(problem, "stage"), ...)
}

# Raises an error of this package again, with the same class and stage, in other words.
reword_error <- function(error, problem = error$problem, remedy = error$remedy) {
  stop_pats(sub("^pats_error_", "", class(error)[1]), problem, remedy, stage = error$stage)
}

bullets <- function(problem, remedy) {
  c(problem, stats::setNames(as.character(remedy), rep("i", length(remedy))))
}

# Runs `code` without this package's warnings and messages.
quietly <- function(code) {
  withCallingHandlers(
    code,
    pats_warning = function(w) invokeRestart("muffleWarning"),
    pats_message = function(m) invokeRestart("muffleMessage")
  )
}

# Where a problem lies, as in "Stage 2, `blip`: ". The text carries the stage's number as an attribute, which
# locate() passes on to a message, and stop_pats() and warn_pats() to the condition's field `stage`.
at <- function(stage, argument = NULL) {
  parts <- c(if (!is.null(stage)) stage_title(stage), if (!is.null(argument)) backticked(argument))
  `attr<-`(paste0(paste(parts, collapse = ", "), ": "), "stage", stage)
}

# A fit with one rule for all its visits has a single stage, whose rows are visits. While a function is at work on such
# a fit, `visits` is TRUE here, and messages say so.
wording <- list2env(list(visits = FALSE))

# Sets that until the function whose `frame` is given returns.
local_wording <- function(visits, frame) {
  if (visits != wording$visits) {
    rlang::local_bindings(visits = visits, .env = wording, .frame = frame)
  }
}

stage_title <- function(stage) {
  if (wording$visits) "All visits" else paste("Stage", stage)
}

# A number of a fit's rows, as in "12 patients".
show_row_count <- function(count) {
  show_count(count, if (wording$visits) "visit" else "patient")
}

# As paste0(), for text that begins with the result of at().
locate <- function(where, ...) {
  `attr<-`(paste0(where, ...), "stage", attr(where, "stage"))
}

stop_internal <- function(what) {
  stop_pats("internal", paste0("pats met ", what, "."), "This is a bug in pats; please report it.")
}

# Runs `code` without the messages that some `arguments` are ignored, since this package supplied them.
supplying <- function(arguments, code) {
  withCallingHandlers(code, pats_message_ignored = function(m) {
    if (m$argument %in% arguments) invokeRestart("muffleMessage")
  })
}

# Runs `code`, and gives only the first of this package's warnings of each class.
once_each <- function(code) {
  seen <- character()
  withCallingHandlers(code, pats_warning = function(w) {
    if (class(w)[1] %in% seen) {
      invokeRestart("muffleWarning")
    }
    seen <<- c(seen, class(w)[1])
  })
}
