# Catches text that would make a factor which the user did not mean.

looks_numeric <- function(text) {
  bare <- gsub("[\\h\\v\u2019'%$\u20ac\u00a3]", "", chartr("\u2212", "-", text), perl = TRUE)
  grepl("^[-+(]?[.,]?[0-9][0-9.,]*([eE][-+]?[0-9]+)?[)]?$", bare)
}

looks_like_date <- function(text) {
  grepl("^ *([0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4})", text)
}

looks_missing <- function(text) {
  tolower(trimws(text, whitespace = "[\\h\\v]")) %in% c("", "na", "n/a", "#n/a", "nan", "null", ".", "-", "?")
}

# `x` is text or a factor that a formula uses as it is.
check_text <- function(x, name, where) {
  values <- if (is.factor(x)) levels(x)[tabulate(x, nlevels(x)) > 0] else unique(x)
  values <- values[!is.na(values)]
  if (!all(validEnc(values))) {
    stop_pats(
      "encoding", paste0(where, backticked(name), " holds text that is not valid in its encoding."),
      "Read the file again with the right `fileEncoding`."
    )
  }
  values <- enc2utf8(values)
  # So many values are refused either way, and the first ones tell why.
  if (is_identifier(length(values), length(x))) {
    check_not_numbers(x, utils::head(values, 1000), name, where)
    check_not_identifier(x, name, where)
  }
  check_not_numbers(x, values, name, where)
  check_distinct_levels(values, name, where)
}

check_not_numbers <- function(x, values, name, where) {
  present <- values[!looks_missing(values)]
  dates <- looks_like_date(present)
  numeric <- looks_numeric(present)
  if (!any(numeric | dates) || mean(numeric | dates) <= 0.5) {
    return(invisible())
  }
  unreadable <- values[is.na(suppressWarnings(as.numeric(values)))]
  if (is.factor(x) && is_deliberate(values, unreadable)) {
    return(invisible())
  }
  check_not_identifier(if (all(grepl("^[0-9]+$", values))) x, name, where)
  kind <- if (any(dates)) "dates" else "numbers"
  problem <- paste0(
    where, backticked(name), " holds ", kind, " stored as text, such as ",
    show_values(utils::head(c(unreadable, setdiff(values, unreadable)), 3)), "."
  )
  remedy <- c(
    paste0("Convert it to ", kind, ", with NA for what is missing."),
    "If the values are categories, wrap the variable in `factor()` in the formula."
  )
  if (is.factor(x)) warn_pats("text", problem, remedy) else stop_pats("text", problem, remedy)
}

# A factor of numbers was made on purpose, unless a reader made it from a damaged column.
is_deliberate <- function(levels, unreadable) {
  length(unreadable) == 0 || (length(levels) <= 12 && !any(looks_numeric(unreadable)))
}

check_distinct_levels <- function(values, name, where) {
  key <- tolower(gsub("[\\h\\v\\p{Cc}\\p{Cf}]+|(?<=\\p{L})[.]$", "", values, perl = TRUE))
  # An accent may be a character of its own, or part of its letter.
  unaccented <- gsub("\\p{L}\\p{M}+|(?![a-z])\\p{Latin}", "?", key, perl = TRUE)
  repeated <- function(x) x %in% x[duplicated(x)]
  separate <- grepl("\\p{M}", key, perl = TRUE)
  alike <- values[repeated(key) | unaccented %in% intersect(unaccented[separate], unaccented[!separate])]
  if (length(alike) > 0) {
    warn_pats(
      "levels",
      paste0(
        where, backticked(name), " has levels that differ only by case, spaces or typing: ", show_values(alike), "."
      ),
      "They are fitted as different groups. Recode them if they are the same."
    )
  }
  blank <- values[looks_missing(values) & !(values == "-" & "+" %in% values)]
  if (length(blank) > 0) {
    warn_pats(
      "levels",
      paste0(where, backticked(name), " has a level that looks like a missing value: ", show_values(blank), "."),
      "It is fitted as a group of its own. Recode it to NA, or give it a name such as \"unknown\"."
    )
  }
}
