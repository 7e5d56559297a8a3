# Checks the values of a treatment with two or more arms.

# The reference is the smaller number, FALSE, or the first level.
#' @export
read_treatment_values.pats_binary <- function(stage, value, given, j) {
  levels <- unique(value)
  # Two numbers are ordered by range(), since sort() would take about 2% of the time of a small fit.
  levels <- if (is.numeric(levels) && length(levels) == 2 && !anyNA(levels)) range(levels) else sort(levels)
  if (length(levels) < 2) {
    has <- if (length(levels) == 0) "no patient has it" else paste("it has 1 value:", show_values(levels))
    stop_pats(
      "treatment", locate(at(j, "treatment"), backticked(given$name), " must vary, but ", has, "."),
      "At least two treatments must occur."
    )
  }
  if (is.character(value) || is.factor(value)) {
    check_distinct_levels(as.character(levels), given$name, at(j, "treatment"))
  }
  report_text_reference(levels, given$name, j)
  stage$levels <- levels
  stage
}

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
      "If it should have two values, recode it, with NA for missing values."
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
    small_arms <- paste0(encodeString(text, quote = "\""), " (", show_count(counts, "patient"), ")")[counts < 5]
    refuse(
      paste0(", and too few patients to estimate the arm ", listing(small_arms), "."),
      "If it is a data entry error, recode it. Otherwise merge it with another arm, or leave it out with `subset`."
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

# The values that look like spellings of one arm: they differ only in case, spaces or punctuation or, if one is much
# rarer than the other, by a letter or two or in the order of their letters.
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

report_text_reference <- function(levels, name, j) {
  if (is.character(levels)) {
    inform_pats(
      "reference",
      locate(
        at(j, "treatment"), backticked(name), " is text, so its reference is the first value in alphabetical order, ",
        show_values(levels[1]), ". Effects are those of ", show_values(levels[-1]), "."
      ),
      "To choose the reference, make it the first level of a factor."
    )
  }
}
