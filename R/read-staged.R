# Turns the visits of a long study into stages. Its columns stay long, and `layout$index` has each patient's row in them
# at each stage.

#' @export
arrange_visits.pats_staged <- function(study, censoring) {
  layout <- study$layout
  long <- study$decisions[[1]]
  rank <- running_count(layout)
  count <- max(1, rank[long$eligible %||% TRUE])
  used <- which(rank <= count & layout$by_row$in_follow_up %||% TRUE)
  first <- first_rows(layout)
  index <- replace(matrix(NA_integer_, length(first), count), cbind(layout$patient, rank)[used, , drop = FALSE], used)
  layout[c("index", "rows", "schedule")] <- list(index, study$rows, visit_schedule(layout, index))
  layout$formulas <- list(terms = long$terms, censoring = long$censoring)
  emptied <- replace(study, c("columns", "decisions", "layout"), list(list(), list(), new_layout("wide")))
  wide <- keep_rows(emptied, first)
  wide[c("columns", "layout", "stage_names")] <- list(
    study$columns, layout, stage_names(rep(long$treatment$name, count))
  )
  dropped_out <- layout$by_row$dropped_out[first] %||% FALSE
  wide$outcome[dropped_out] <- NA
  by_rows <- any(undecided_rows(layout) & !layout$first)
  wide$decisions <- lapply(seq_len(count), function(j) {
    decision <- decision_on_rows(long, index[, j])
    visited <- !is.na(index[, j])
    eligible <- visited & decision$eligible %||% TRUE
    decision <- without_constants(decision, lapply(study$columns, take_rows, index[eligible, j]), by_rows)
    # Patients who dropped out earlier count as eligible here, so that prepare_follow_up() finds them missing. Those who
    # completed all their visits are not eligible, and so are not counted as lost to follow-up.
    decision[c("eligible", "at_risk", "visited")] <- list(eligible | (dropped_out & !visited), NULL, visited)
    replace(decision, "start", list(if (j > 1) decision$start))
  })
  report_constants(lapply(wide$decisions, `[[`, "constant"), names(layout$previous))
  prepare_follow_up(wide, censoring)
}

# Each stage's visit, if that is the same for everyone.
visit_schedule <- function(layout, index) {
  visit <- xtfrm(layout$by_row$visit)
  usual <- apply(index, 2, function(rows) {
    rows <- rows[!is.na(rows)]
    rows[which.max(tabulate(match(visit[rows], visit[rows])))]
  })
  off <- visit[index] != visit[usual][col(index)]
  if (!any(off, na.rm = TRUE)) {
    return(layout$by_row$visit[usual])
  }
  if (mean(visit[index] %in% visit[usual]) >= 0.95 * mean(!is.na(index))) {
    warn_pats(
      "visits",
      locate(
        at(NULL, "visits"), "a visit was skipped before that of ", name_visits(layout, index[which(off)]),
        ". Stages count a patient's own visits, so the visits after a skipped one are fitted at an earlier stage ",
        "than the schedule implies."
      ),
      "To keep to the schedule, add a row for each skipped visit, with `eligible` FALSE there."
    )
  }
  NULL
}

# Removes from a decision's terms the columns that do not vary at its stage, and lists them in `constant`. If the model
# of censoring is fitted `by_rows`, which include those with no decision, it keeps its terms until it is built.
without_constants <- function(decision, columns, by_rows) {
  constant <- constant_columns(columns, decision)
  used <- function() unlist(lapply(c(decision$terms, if (!by_rows) decision$censoring), term_symbols))
  before <- used()
  decision$terms <- map_once(decision$terms, function(terms, name) varying_terms(terms, columns, constant))
  if (!is.null(decision$censoring) && !by_rows) {
    decision$censoring <- varying_terms(decision$censoring, columns, constant)
  }
  replace(decision, "constant", list(intersect(constant, setdiff(before, used()))))
}

constant_columns <- function(columns, decision) {
  same <- function(x) NROW(x) > 1 && isTRUE(all(if (is.matrix(x)) t(x) == x[1, ] else x == x[1]))
  setdiff(names(Filter(same, columns)), decision$treatment$columns)
}

# The terms without their constant variables. An interaction loses a constant variable, and is removed altogether if
# that constant is zero.
varying_terms <- function(terms, columns, constant) {
  variables <- term_variables(terms)
  fixed <- vapply(variables, function(x) all(intersect(symbols_in(x), names(columns)) %in% constant), logical(1))
  if (!any(fixed)) {
    return(terms)
  }
  row <- lapply(columns, take_rows, 1)
  zero <- vapply(variables[fixed], function(x) {
    value <- tryCatch(suppressWarnings(eval(x, row, environment(terms))), error = function(e) NULL)
    is.numeric(value) && isTRUE(all(value == 0))
  }, logical(1))
  uses <- attr(terms, "factors") > 0
  uses <- uses[!fixed, colSums(uses[which(fixed)[zero], , drop = FALSE]) == 0, drop = FALSE]
  labels <- vapply(seq_len(ncol(uses)), function(k) paste(rownames(uses)[uses[, k]], collapse = ":"), character(1))
  terms_from_labels(setdiff(labels, ""), max(attr(terms, "intercept"), "" %in% labels), environment(terms))
}

report_constants <- function(constants, previous) {
  constants[[1]] <- setdiff(constants[[1]], previous)
  stages <- split(rep(seq_along(constants), lengths(constants)), as.character(unlist(constants)))
  if (length(stages) > 0) {
    at_stages <- vapply(stages, function(j) paste(if (length(j) > 1) "stages" else "stage", listing(j)), character(1))
    found <- listing(paste(backticked(names(stages)), "at", at_stages))
    inform_pats(
      "constant",
      locate(at(NULL, "visits"), "these terms are left out where everyone has the same value: ", found, ".")
    )
  }
}
