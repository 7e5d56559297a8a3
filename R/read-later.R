# Reads later data as a fit read its own.

# The columns of `data` that match the `fitted` ones, in their units.
read_like <- function(data, fitted, where, source) {
  lapply(rlang::set_names(as.character(names(fitted))), function(name) {
    check_unique_columns(name, data, where)
    value <- plain_column(data[[name]] %||% stop_unknown_column(name, data, where, source), name, where)
    in_fitted_units(value, fitted[[name]], name, where)
  })
}

# Dates and durations are fitted as counts of their own unit, so new ones must have it too.
in_fitted_units <- function(new, old, name, where) {
  kinds <- c(Date = "a date", POSIXct = "a date", difftime = "a duration")
  kind <- function(x) c(kinds[intersect(class(x), names(kinds))], "a plain value")[[1]]
  if (kind(old) != "a plain value" && (all(is.na(new)) || (is.numeric(new) && inherits(old, "difftime")))) {
    return(`attributes<-`(as.double(new), attributes(unname(old[0]))))
  }
  if (kind(new) != kind(old)) {
    now <- if (is.character(new) || is.factor(new)) "text" else kind(new)
    stop_pats(
      "type", paste0(where, backticked(name), " was ", kind(old), " in the fit, and is ", now, " here."),
      if (kind(old) == "a date") "Convert it with `as.Date()`." else "Give it the type that it had in the fit."
    )
  }
  on_fitted_clock(new, old)
}

on_fitted_clock <- function(new, old) {
  zone <- c(attr(old, "tzone"), attr(new, "tzone"), "")[1]
  if (inherits(old, "difftime")) {
    `units<-`(new, units(old))
  } else if (inherits(old, "Date")) {
    as.Date(new, tz = zone)
  } else if (inherits(old, "POSIXct") && inherits(new, "Date")) {
    as.POSIXct(format(new), tz = zone)
  } else {
    new
  }
}
