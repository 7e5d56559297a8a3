# Results and words that depend on the data's layout. The generics are in object-layout-generics.R.

#' @export
without_stage.default <- function(fit, newdata, each) {
  each(fit, newdata, 1L, NULL)
}

# Each row of the long data gets the result for its own stage, or NA if it has none.
#' @export
without_stage.pats_staged <- function(fit, newdata, each) {
  stages <- seq_along(fit$stages)
  if (!is.null(newdata) && !is.data.frame(newdata)) {
    stop_argument("newdata", "a data frame", newdata)
  }
  if (length(unique(lapply(fit$stages, function(stage) as.character(stage$levels)))) > 1) {
    stop_pats(
      "argument", "The stages differ in their treatments, so their results cannot be stacked.", "Give a `stage`."
    )
  }
  if (is.null(newdata)) {
    rows <- lapply(stages, function(j) fit$layout$index[, j])
  } else {
    newdata <- with_previous(fit, newdata, unlist(lapply(stages, rule_variables, fit = fit)))
    rows <- split(seq_len(nrow(newdata)), factor(stages_in(fit, newdata), stages))
  }
  parts <- lapply(union(1L, which(lengths(rows) > 0)), function(j) {
    each(fit, if (!is.null(newdata)) newdata[rows[[j]], , drop = FALSE], j, rows[[j]])
  })
  gathered <- gather_rows(parts, match(seq_len(nrow(newdata) %||% length(long_rows(fit))), unlist(rows)))
  if (is.null(newdata) && !is.list(gathered)) stats::naresid(fit$padding, gathered) else gathered
}

# Stacks `parts`, which are vectors, matrices, arrays or lists of those, and takes the rows at the positions `place`.
gather_rows <- function(parts, place) {
  shape <- parts[[1]]
  if (is.list(shape)) {
    return(lapply(rlang::set_names(names(shape)), function(name) gather_rows(lapply(parts, `[[`, name), place)))
  }
  if (is.null(dim(shape))) {
    return(do.call(c, parts)[place])
  }
  flat <- do.call(rbind, lapply(parts, function(x) matrix(x, nrow(x), prod(dim(x)[-1]))))
  array(flat[place, ], c(length(place), dim(shape)[-1]), c(list(NULL), dimnames(shape)[-1]))
}

#' @export
augmented_columns.default <- function(fit, newdata, stage) {
  added_columns(fit, newdata, stage %||% 1L)
}

#' @export
augmented_columns.pats_staged <- function(fit, newdata, stage) {
  if (!is.null(stage) && !is.null(newdata)) {
    return(NextMethod())
  }
  long <- without_stage(fit, newdata, function(fit, newdata, j, rows) {
    c(added_columns(fit, newdata, j), list(.stage = rep(j, length(rows))))
  })
  if (is.null(stage)) long else lapply(long, take_rows, ifelse(long$.stage == stage, seq_along(long$.stage), NA))
}

#' @export
layout_phrases.pats_wide <- function(fit) {
  list(title = paste("Stage", seq_along(fit$stages)), dropped = " more")
}

#' @export
layout_phrases.pats_staged <- function(fit) {
  visit_phrases(fit, paste("Stage", seq_along(fit$stages)), "each is a stage")
}

#' @export
layout_phrases.pats_shared <- function(fit) {
  phrases <- visit_phrases(fit, "Every visit", "one blip and one rule for them all")
  drift <- fit$layout$drift
  phrases$caution <- if (isTRUE(drift$matters)) {
    paste0("Caution: the blip changes over the visits (p = ", signif(drift$p.value, 2), "); see pats_check_blip()")
  }
  phrases
}

#' @export
layout_phrases.pats_each <- function(fit) {
  phrases <- visit_phrases(fit, "Every visit", "each has its own outcome, and they share one rule")
  replace(phrases, c("dropped", "lost", "value"), list(
    " visits", "Visits with no outcome",
    "These are means for one visit, with the earlier treatments as they were observed."
  ))
}

visit_phrases <- function(fit, title, meaning) {
  counts <- paste(unique(range(tabulate(fit$layout$patient))), collapse = " to ")
  list(
    title = title, dropped = " visits of others",
    visits = paste0("Visits: ", show_count(length(long_rows(fit))), ", ", counts, " a patient; ", meaning)
  )
}
