# Brings a fit that an earlier version saved up to the current `format_version`.

# Every function that takes a fit passes it through here, and uses the result. Until that function's `frame` is left,
# messages are worded for the fit.
check_fit <- function(fit, frame = parent.frame()) {
  if (!inherits(fit, "pats")) {
    stop_argument("fit", "a fit from `pats_ce_dwols()` or another of the package's estimators", fit)
  }
  if (!isTRUE(fit$format_version <= format_version)) {
    stop_pats("version", "This fit was saved by a newer version of pats.", "Update the package to use it.")
  }
  if (fit$format_version < format_version) {
    fit <- migrate_fit(fit)
  }
  if (!is.null(fit$repeats)) {
    fit <- expand_fit(fit)
  }
  local_wording(!is.null(row_patients(fit)), frame)
  fit
}

# Format 3 only added fields to format 2, each of which may be absent.
migrate_fit <- function(fit) {
  fit <- if (fit$format_version == 1) from_format_1(fit) else fit
  fit <- from_format_3(fit)
  fit$format_version <- format_version
  report_outdated_censoring(fit)
  fit
}

# Up to format 3, a shared fit timed censoring from the last visit, and an unshared one ignored the covariates of
# visits with no decision. A saved fit keeps the weights that it has.
report_outdated_censoring <- function(fit) {
  intervals <- fitted_intervals(fit)
  outdated <- length(intervals) > 0 && if (inherits(fit$layout, "pats_shared")) {
    !is.null(intervals[[1]]$time)
  } else {
    length(fit$layout$first) > sum(!is.na(fit$layout$index))
  }
  if (outdated) {
    warn_pats(
      "version", "This fit was saved by a version of pats whose model of censoring between visits could bias it.",
      "Refit it, as by `update(fit)`."
    )
  }
}

# Format 4 gives each kind its class, and every fit an engine, a layout and the same options.
# It also renames some of the input.
from_format_3 <- function(fit) {
  fit$stages <- lapply(fit$stages, function(stage) {
    class(stage$rule) <- rule_classes[[stage$rule$type]]
    `class<-`(stage, treatment_classes[[stage$kind]])
  })
  fit["censoring"] <- list(as_follow_up(fit$censoring))
  fit$options[c("balance", "pseudo_outcome")] <- fit$input[c("balance", "pseudo_outcome")]
  fit$engine <- if (is.null(fit$learnt)) core_engine() else `class<-`(fit$learnt, "pats_crossfit")
  kind <- if (is.null(fit$visits)) "wide" else if (fit$visits$shared) "shared" else "staged"
  fit$layout <- `class<-`(as.list(fit$visits), layout_classes[[kind]])
  fit[c("learnt", "visits")] <- NULL
  fit$input <- renamed(fit$input, c(counted = "included"))
  if (!is.null(fit$input$censoring)) {
    censoring <- renamed(fit$input$censoring, c(event = "observed", spells = "intervals"))
    names <- c(member = "at_risk", stayed = "uncensored", checkpoints = "subintervals")
    censoring$intervals <- lapply(censoring$intervals, renamed, names)
    fit$input$censoring <- censoring
  }
  fit
}

from_format_1 <- function(fit) {
  fit$variance <- list(type = if (has_sandwich(fit)) "sandwich" else "none", covariance = fit$sandwich, df = Inf)
  # What a call that names no option meant when the fit was made.
  fit$defaults <- list(pseudo_outcome = "published", variance = "sandwich", stratify = FALSE)
  fit$padding <- fit$na.action
  fit$columns <- lapply(fit$columns, as_vector)
  for (j in seq_along(fit$stages)) {
    fit$stages[[j]]$kind <- fit$input$stages[[j]]$kind <- "binary"
    fit$input$stages[[j]]$labels <- fit$stages[[j]]$label
    fit$input$stages[[j]]$eligible <- if (!is.null(fit$stages[[j]]$eligible)) fit$stages[[j]]$eligible + 0
    known <- fit$input$stages[[j]]$known_propensity
    fit$input$stages[[j]]["known_propensity"] <- list(if (!is.null(known)) list(known))
  }
  old <- fit$input$censoring
  if (!is.null(old)) {
    spell <- list(
      stage = 1, model = old$model, member = rep(1, length(old$event)), stayed = old$event, design = old$design,
      time = fit$input$outcome
    )
    fit$input$censoring$spells <- list(spell)[old$type == "weights" && any(old$event == 0)]
    fit$censoring[c("reports", "terms")] <- lapply(fit$censoring[c("report", "terms")], list)
    fit$censoring$type <- old$type
  }
  fit
}

# A cross-fitted fit of format 2 kept no scores.
check_valuable <- function(fit, what) {
  fit <- check_fit(fit, parent.frame())
  if (!can_refit(fit) && is.null(fit$stages[[1]][["scores"]])) {
    stop_pats(
      "version", paste(what, "needs the scores of a cross-fitted fit, and an earlier version of pats kept none."),
      "Refit it, as by `update(fit)`."
    )
  }
  fit
}

# `new` has the new names, named by the old ones.
renamed <- function(x, new) {
  old <- names(x) %in% names(new)
  names(x)[old] <- new[names(x)[old]]
  x
}
