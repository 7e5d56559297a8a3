# Advice to replace inverse probability of censoring weights (IPCW) by their augmented form, as a call that can be run.

augmented_advice <- function(fit) {
  if (has_plain_weights(fit) && allows(fit, "augmented")) {
    paste0("Use `update(fit, censoring = ", paste(trimws(deparse(augmented_call(fit), 500)), collapse = " "), ")`.")
  }
}

# The call to censoring_augmented() or dropout_augmented() that matches the fit's weights. It keeps the arguments as the
# user wrote them, unless those would not work outside the function that made the fit.
augmented_call <- function(fit) {
  constructors <- unlist(follow_up_phrases(fit$censoring)[c("weights", "augmented")], use.names = FALSE)
  written <- fit$call$censoring
  if (rlang::is_call(written, constructors[1]) && !any(startsWith(all.names(written), "..")) &&
        !isTRUE(fit$arguments$censoring$local)) {
    arguments <- as.list(match.call(get(constructors[1]), written))[-1]
  } else {
    arguments <- censoring_arguments(fit, written)
  }
  arguments <- arguments[names(arguments) %in% names(formals(constructors[2]))]
  names(arguments)[names(arguments) == "formula"] <- ""
  as.call(c(as.symbol(constructors[2]), arguments))
}

# The arguments that would make the same weights, rebuilt from their values and without those at their defaults.
# `written` is the `censoring` argument in the fit's call.
censoring_arguments <- function(fit, written) {
  arguments <- unclass(fit$arguments$censoring$value %||% if (is.list(written)) written)
  is_default <- function(x) is.null(x) || identical(x, "cox") || identical(x, "rmst")
  arguments <- arguments[!vapply(arguments, is_default, logical(1))]
  arguments$truncate <- if (isTRUE(arguments$truncate < 1)) arguments$truncate
  # A vector of start times is too long to print, so the advice refers to it.
  if (any(vapply(arguments$start, function(x) is.atomic(x) && length(x) > 1, logical(1)))) {
    arguments$start <- call("$", if (is.language(written)) written else quote(fit$call$censoring), quote(start))
  }
  arguments$horizon <- fit$censoring$horizon
  arguments
}
