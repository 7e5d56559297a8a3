# Three or more arms, coded from 0, the reference. A propensity is a matrix with
# a column for each arm.

#' @export
read_treatment_values.pats_arms <- function(stage, value, given, j) {
  levels <- sort(unique(value))
  text <- as.character(levels)
  has <- locate(at(j, "treatment"), backticked(given$name), " has ", show_count(length(levels), "value"))
  refuse <- function(problem, remedy) stop_pats("treatment", locate(has, problem), remedy)
  if (!is.factor(value) && (!is.character(value) || all(looks_numeric(text)))) {
    shown <- show_values(if (is.numeric(levels)) signif(levels, 6) else levels)
    refuse(paste0(" (", shown, "), which could be arms or doses."), c(
      paste0("Write `factor(", given$label, ")` for arms, or `dose(", given$label, ")` for a dose."),
      "If it should have two, recode it, with NA for what is missing."
    ))
  }
  if (length(levels) > max_arms) {
    refuse(paste0(", and the limit is ", max_arms, " arms."), "Merge some, or convert it to numbers and use `dose()`.")
  }
  counts <- tabulate(match(value, levels), length(levels))
  missing <- looks_like_missing_arm(text)
  if (any(missing)) {
    refuse(
      paste0(", of which ", show_values(text[missing]), " looks like a code for missing."),
      "Recode it to NA. If it is an arm, give it another name."
    )
  }
  stray <- stray_spellings(enc2utf8(text), counts)
  if (length(stray) > 0) {
    refuse(
      paste0(", of which ", show_values(stray), " look like spellings of one arm."),
      "Recode them to one value. If they are different arms, give them names that differ more."
    )
  }
  if (any(counts < 5)) {
    thin <- paste0(encodeString(text, quote = "\""), " (", show_count(counts, "patient"), ")")[counts < 5]
    refuse(
      paste0(", and too few patients to estimate the arm ", listing(thin), "."),
      "If it is a slip, recode it. Otherwise merge it with another arm, or leave it out with `subset`."
    )
  }
  report_text_reference(levels, given$name, j)
  stage$levels <- levels
  stage
}

looks_like_missing_arm <- function(text) {
  numbers <- suppressWarnings(as.numeric(text))
  words <- c("unknown", "unk", "missing", "<na>", "(missing)", "not recorded", "not known", "not available", "refused")
  looks_missing(text) | tolower(trimws(text)) %in% words | is_missing_code(numbers)
}

# A run of nines that stands far from the other numbers.
is_missing_code <- function(numbers) {
  nines <- abs(numbers) %in% (10^(1:6) - 1)
  nines & abs(numbers) > 3 * max(abs(numbers[!nines]), 0, na.rm = TRUE)
}

# Values that differ only in case, spaces or punctuation; or, where one is rare,
# by a letter or two.
stray_spellings <- function(text, counts) {
  ignored <- "(?<![0-9])[.]|[.](?![0-9])|[\\h\\v\\p{Cc}\\p{Cf}_]|(?<=\\p{L})-(?=\\p{L})"
  key <- tolower(gsub(ignored, "", text, perl = TRUE))
  digits <- gsub("[^0-9+-]", "", key)
  longer <- outer(nchar(key), nchar(key), pmax)
  sorted <- vapply(strsplit(key, ""), function(letters) paste(sort(letters), collapse = ""), character(1))
  near <- (utils::adist(key) <= (longer >= 3) + (longer >= 5) | (longer >= 3 & outer(sorted, sorted, `==`))) &
    outer(digits, digits, `==`)
  alike <- outer(key, key, `==`) | (near & outer(counts, counts, function(a, b) 5 * pmin(a, b) < pmax(a, b)))
  text[rowSums(alike) > 1]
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
  if (!named && !stand_in_order(colnames(p), arms)) {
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

# Whether names claim no other order than the arms': there are none, or they are
# numbered as in p1 and p2, or they end in the arms, as in p_low and p_high.
stand_in_order <- function(names, arms) {
  if (is.null(names) || all(endsWith(names, arms))) {
    return(TRUE)
  }
  # cbind(1 - p, p) names some columns after its variables.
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

row_maxima <- function(x) {
  x[cbind(seq_len(nrow(x)), max.col(x, "first"))]
}
