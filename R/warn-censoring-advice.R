# Advice to replace censoring weights by their augmented form, as a call that can be run.

augmented_advice <- function(fit) {
  if (has_plain_weights(fit) && allows(fit, "augmented")) {
    paste0("Use `update(fit, censoring = ", paste(trimws(deparse(augmented_call(fit), 500)), collapse = " "), ")`.")
  }
}

# The augmented form of a fit's plain weights, in the user's own words if the call has them.
augmented_call <- function(fit) {
  makers <- unlist(follow_up_phrases(fit$censoring)[c("weights", "augmented")], use.names = FALSE)
  written <- fit$call$censoring
  if (rlang::is_call(written, makers[1]) && !any(startsWith(all.names(written), "..")) &&
        !isTRUE(fit$arguments$censoring$local)) {
    given <- as.list(match.call(get(makers[1]), written))[-1]
  } else {
    given <- censoring_arguments(fit, written)
  }
  given <- given[names(given) %in% names(formals(makers[2]))]
  names(given)[names(given) == "formula"] <- ""
  as.call(c(as.symbol(makers[2]), given))
}

# The arguments that would make the same weights, less those at their defaults.
censoring_arguments <- function(fit, written) {
  given <- unclass(fit$arguments$censoring$value %||% if (is.list(written)) written)
  given <- given[!vapply(given, function(x) is.null(x) || identical(x, "cox") || identical(x, "rmst"), logical(1))]
  given$truncate <- if (isTRUE(given$truncate < 1)) given$truncate
  # A column of times is too long to print.
  if (any(vapply(given$start, function(x) is.atomic(x) && length(x) > 1, logical(1)))) {
    given$start <- call("$", if (is.language(written)) written else quote(fit$call$censoring), quote(start))
  }
  given$horizon <- fit$censoring$horizon
  given
}
