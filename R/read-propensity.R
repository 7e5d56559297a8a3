# Reads propensity scores that are known by design, as in a randomised trial.

# One probability for each patient, or a matrix with a column for each arm.
read_propensity <- function(entry, j, rows) {
  value <- if (is.data.frame(entry$value)) as.matrix(entry$value) else entry$value
  if (is_number(value)) {
    return(matrix(as.double(value), rows, 1, dimnames = list(NULL, names(value))))
  } else if (is.numeric(value) && NCOL(value) > 1) {
    check_length(value, "propensity", rows, j)
    return(unclass(value) + 0)
  } else if (is.numeric(value) && length(value) %in% setdiff(2:max_arms, rows)) {
    return(matrix(as.double(value), rows, length(value), byrow = TRUE, dimnames = list(NULL, names(value))))
  }
  read_numbers(entry, "propensity", rows, j)
}

# The known propensity scores of a stage's patients. With two treatments, a single probability that is named after the
# reference treatment is converted to the probability of the other.
named_propensity <- function(decision, stage) {
  p <- at_stage(decision$propensity, stage)
  if (identical(ncol(p), 1L) && identical(colnames(p), as.character(stage$levels[1])) && length(stage$levels) == 2) {
    1 - drop(p)
  } else {
    drop(p)
  }
}

#' @export
read_known_propensity.pats_binary <- function(stage, p, rows, j) {
  if (is.matrix(p)) {
    return(NextMethod())
  }
  check_probabilities(p, rows, j, "Give the probability of the non-reference treatment.")
  list(p)
}

# `p` has a column for each arm, in order or by name.
#' @export
read_known_propensity.pats_arms <- function(stage, p, rows, j) {
  arms <- as.character(stage$levels)
  remedy <- paste0("Give a probability, or a column of them, for each of ", show_values(arms, most = Inf), ".")
  if (!is.matrix(p) && isTRUE(all(abs(p * length(arms) - 1) < 1e-6))) {
    p <- matrix(p, length(p), length(arms))
  }
  named <- setequal(colnames(p), arms)
  if (NCOL(p) != length(arms) || (!named && any(colnames(p) %in% arms))) {
    stop_pats("propensity", locate(at(j, "propensity"), "it does not match the ", length(arms), " arms."), remedy)
  }
  if (!named && !follows_arm_order(colnames(p), arms)) {
    stop_unknown_arms(colnames(p), stage, j)
  }
  p <- if (named) p[, match(arms, colnames(p)), drop = FALSE] else p
  check_probabilities(p, rows, j, remedy)
  off <- which(abs(rowSums(p) - 1) > 1e-6)
  if (length(off) > 0) {
    stop_pats(
      "propensity",
      locate(at(j, "propensity"), "it adds up to ", signif(sum(p[off[1], ]), 7), " in row ", rows[off[1]], ", not 1."),
      remedy
    )
  }
  lapply(seq_along(arms)[-1], function(arm) unname(p[, arm]))
}

# Whether columns with these `names` can be taken to be in the arms' order: they have no names, or are numbered as in p1
# and p2, or end in the arms' names, as in p_low and p_high.
follows_arm_order <- function(names, arms) {
  if (is.null(names) || all(endsWith(names, arms))) {
    return(TRUE)
  }
  # cbind(1 - p, p) names only some columns, after its variables, so such names say nothing of the order.
  if (!all(nzchar(names))) {
    return(TRUE)
  }
  stems <- sub("[0-9]+$", "", names)
  numbers <- substring(names, nchar(stems) + 1)
  all(stems == stems[1], nzchar(stems), nzchar(numbers)) && all(diff(as.numeric(numbers)) == 1) &&
    !setequal(numbers, arms)
}

stop_unknown_arms <- function(names, stage, j) {
  stop_pats(
    "propensity",
    locate(
      at(j, "propensity"), "it is named ", show_values(names), ", but the arms of ", backticked(stage$name), " are ",
      show_values(as.character(stage$levels), most = Inf), "."
    ),
    "Name it by those arms, or give it in their order without names."
  )
}

check_probabilities <- function(p, rows, j, remedy) {
  outside <- which(p <= 0 | p >= 1)
  if (length(outside) > 0) {
    stop_pats(
      "propensity",
      locate(
        at(j, "propensity"), "it must lie strictly between 0 and 1, but is ", p[outside[1]], " in row ",
        rows[(outside[1] - 1) %% length(rows) + 1], "."
      ),
      paste(remedy, "Use `eligible` for patients who had no choice.")
    )
  }
}
