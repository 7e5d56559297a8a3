# Reads survival times and their event statuses.

# A version of `Surv()` that checks the status first, since `Surv()` turns a code that it does not recognise into NA.
# It also gives `start` the units of `stop`, which `Surv()` would compare as bare numbers.
checked_surv <- function(expression, where) {
  written <- tryCatch(match.call(survival::Surv, expression), error = function(e) NULL)
  label <- backticked(rlang::as_label(written$event %||% written$time2))
  function(time, time2, event, type, ...) {
    given <- mget(c("time", "time2", "event", "type")[!c(missing(time), missing(time2), missing(event), missing(type))])
    if (is.null(given$type) || isTRUE(pmatch(given$type, c("right", "counting")) > 0)) {
      check_status(given$event %||% given$time2, label, where)
    }
    if (inherits(given$time, "difftime") && inherits(given$time2, "difftime")) {
      units(given$time) <- units(given$time2)
    }
    do.call(survival::Surv, c(given, list(...)))
  }
}

check_status <- function(status, label, where) {
  codes <- sort(unique(status))
  as_factor <- "a factor with censoring as its first level, and give `cause` if there are several events."
  if (is.character(status)) {
    stop_pats(
      "outcome", locate(where, "the status ", label, " is text: ", show_values(codes), "."),
      paste("Make it", as_factor)
    )
  }
  if (is.numeric(status) && !all(codes %in% 0:1) && !all(codes %in% 1:2)) {
    stop_pats(
      "outcome", locate(where, "the status ", label, " has the values ", show_values(codes), ", and not just 0 and 1."),
      c(
        paste0("To count one event and censor the others, write `", gsub("`", "", label), " == ", max(codes), "`."),
        paste("If the events compete, make it", as_factor)
      )
    )
  }
}

# Returns the times as `value`; the `event`, which is 0 if censored and otherwise the event's position in `states`; and
# the `reading` of their units and levels. If `counting` allows `Surv(start, stop, event)` and it is used, the times are
# the stops, and each row also has its `start`.
read_survival <- function(value, label, later, where, counting = FALSE) {
  if (!isTRUE(attr(value, "type") %in% c("right", "mright", if (counting) c("counting", "mcounting")))) {
    stop_pats(
      "outcome", locate(where, "the `Surv()` object is of type ", show_values(attr(value, "type")), "."),
      if (endsWith(attr(value, "type"), "counting")) {
        "If the rows are the intervals between a patient's visits, give `visits = by_visit(id, start)`."
      } else {
        "Only right censoring is supported. If the intervals are short, use `Surv(time, event)` with their midpoints."
      }
    )
  }
  inputs <- attr(value, "inputAttributes")
  read <- lapply(rev(seq_len(ncol(value))), function(k) as.vector(unclass(value)[, k]))
  names(read) <- c("event", "value", "start")[seq_along(read)]
  times <- names(read)[-1]
  units <- inputs$time$units
  if (isTRUE(units %in% duration_units)) {
    timed <- lapply(read[times], function(x) like_outcome(as.difftime(x, units = units), later, "time", label, where))
    read[c(times, "reading")] <- c(lapply(timed, as.double), list(list(time = timed$value[0])))
  }
  if (startsWith(attr(value, "type"), "m")) {
    levels <- c(c(inputs$event$levels, "censored")[1], attr(value, "states"))
    blank <- looks_missing(levels) & !(levels == "-" & "+" %in% levels)
    status <- like_outcome(factor(levels[read$event + 1], levels[!blank]), later, "status", label, where)
    read[c("event", "states")] <- list(as.double(status) - 1, levels(status)[-1])
    read$reading$status <- status[0]
    report_status_levels(levels(status), label, where)
  }
  read
}

duration_units <- c("secs", "mins", "hours", "days", "weeks")

report_status_levels <- function(levels, label, where) {
  if (length(levels) == 2) {
    report_event_level(label, levels[2], "as the event, and the other as censoring")
  }
  roles <- locate(
    where, "in ", backticked(label), " the level ", show_values(levels[1]), " is censoring, and ",
    show_values(levels[-1], most = Inf), if (length(levels) > 2) " are events that compete." else " is the event."
  )
  remedy <- "If that is wrong, make censoring the first level."
  says <- function(pattern) grepl(pattern, levels, ignore.case = TRUE, useBytes = TRUE)
  looks_censored <- says("^(censor|alive|living|ongoing|none$|no.?event|event.?free|lost)")
  if (!looks_censored[1] && (any(looks_censored) || says("^(death|dead|died|deceased|relapse|recurr|progress)")[1])) {
    warn_pats("status", paste(roles, "The names of the levels suggest otherwise."), remedy)
  } else if (length(levels) > 2) {
    inform_pats("outcome", roles, remedy)
  }
}

# Converts a stage's start time, if it is a duration, to the outcome's `units`.
in_outcome_units <- function(start, units, j) {
  if (!inherits(start, "difftime")) {
    return(start)
  }
  if (!isTRUE(units %in% duration_units)) {
    warn_pats(
      "units",
      locate(at(j, "start"), "it is in ", units(start), ", and the outcome's times are assumed to be in that unit."),
      "If they are not, convert `start` to the outcome's unit. To silence this warning, wrap it in `as.numeric()`."
    )
    return(start)
  }
  `units<-`(start, units)
}

# Makes survival and start times equal if they differ only by rounding error from each other, from 0 or from the
# horizon.
tie_study_times <- function(study, horizon) {
  timed <- which(lengths(lapply(study$decisions, `[[`, "start")) > 0)
  times <- unlist(c(list(study$outcome), lapply(study$decisions[timed], `[[`, "start")))
  times <- matrix(tie_times(times, c(0, horizon)), length(study$outcome))
  study$outcome <- times[, 1]
  for (k in seq_along(timed)) {
    study$decisions[[timed[k]]]$start <- times[, 1 + k]
  }
  study
}

report_event_level <- function(label, level, meaning) {
  inform_pats(
    "outcome",
    locate(at(NULL, "outcome"), "in ", backticked(label), " the level ", show_values(level), " counts ", meaning, "."),
    "To reverse this, reorder the levels."
  )
}
