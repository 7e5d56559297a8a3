# Detects text that would become a factor by mistake: numbers or dates stored as text, codes for missing values, and
# several spellings of one level.

looks_numeric <- function(text) {
  bare <- gsub("[\\h\\v\u2019'%$\u20ac\u00a3]", "", chartr("\u2212", "-", text), perl = TRUE)
  grepl("^[-+(]?[.,]?[0-9][0-9.,]*([eE][-+]?[0-9]+)?[)]?$", bare)
}

looks_like_date <- function(text) {
  month <- "(jan|feb|m[a\u00e4]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*[.]?"
  day <- "[0-9]{1,2}(st|nd|rd|th|[.])?"
  spellings <- c(
    "[0-9]{4}[-/. ][0-9]{1,2}[-/. ][0-9]{1,2}", "[0-9]{1,2}[-/. ]+[0-9]{1,2}[-/. ]+[0-9]{2,4}",
    paste0(day, "( of)?[-/ ]?", month, "[-/, ]*[0-9]{2,4}"), paste0(month, "[-/ ]*(", day, "[-/, ]+)?[0-9]{2,4}\\b"),
    paste0("[0-9]{4}[-/ ]", month), "(19|20)[0-9]{2}[-/](0[1-9]|1[0-2])$", "(0?[1-9]|1[0-2])/(19|20)[0-9]{2}$",
    "(19|20)[0-9]{2}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])$", "[0-9]{4}\u5e74[0-9]{1,2}\u6708"
  )
  weekday <- "((mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +)?"
  grepl(paste0("^ *", weekday, "(", paste(spellings, collapse = "|"), ")"), text, ignore.case = TRUE, perl = TRUE)
}

looks_missing <- function(text) {
  tolower(trimws(text, whitespace = "[\\h\\v]")) %in% c("", "na", "n/a", "#n/a", "nan", "null", ".", "-", "?")
}

check_encoding <- function(values, name, where) {
  if (!all(validEnc(values))) {
    stop_pats(
      "encoding", locate(where, backticked(name), " holds text that is not valid in its encoding."),
      "Read the file again with the right `fileEncoding`."
    )
  }
}

# `x` is text or a factor that a formula uses directly, not inside a call.
check_text <- function(x, name, where) {
  values <- if (is.factor(x)) levels(x)[tabulate(x, nlevels(x)) > 0] else unique(x)
  values <- values[!is.na(values)]
  check_encoding(values, name, where)
  values <- enc2utf8(values)
  # A column with so many distinct values is refused in any case, so its first 1000 are enough to choose the message.
  if (is_identifier(length(values), length(x))) {
    check_not_numbers(x, utils::head(values, 1000), name, where)
    check_not_identifier(x, name, where)
  }
  check_not_numbers(x, values, name, where)
  check_distinct_levels(values, name, where)
}

# Functions that can properly be given text, since they treat it as categories or convert it.
text_functions <- c(
  "factor", "as.factor", "ordered", "as.ordered", "relevel", "reorder", "interaction", "C", "droplevels", "is.na",
  "as.numeric", "as.double", "as.integer", "as.logical", "as.character", "as.Date", "as.POSIXct", "strptime", "paste",
  "paste0", "substr", "substring", "sub", "gsub", "grepl", "startsWith", "endsWith", "nchar", "nzchar", "trimws",
  "tolower", "toupper", "match", "ave", "strata", "list", "~", "[", "$", "as_factor", "duplicated"
)

# Functions that expect numbers. Given text, they would compare it alphabetically, or fail.
number_functions <- c(
  "<", ">", "<=", ">=", "+", "-", "*", "/", "^", "%%", "%/%", "pmin", "pmax", "min", "max", "log", "log1p", "log2",
  "log10", "sqrt", "exp", "abs", "round", "cut", "findInterval", "rank", "poly", "ns", "bs", "scale", "I", "(", "Surv",
  "ifelse", "==", "!=", "%in%"
)

# Checks the text columns that a call uses as numbers, as check_text() does for those that a formula uses directly.
check_text_in_call <- function(call, columns, where) {
  used <- if (is.call(call) && !calls(call, "~")) columns[names(columns) %in% all.names(call)]
  text <- names(used)[vapply(used, is.character, logical(1))]
  if (length(text) == 0) {
    return(invisible())
  }
  parts <- operands(call)
  for (name in intersect(as.character(Filter(is.symbol, parts)), text)) {
    check_text_operand(call, columns[[name]], name, where)
  }
  for (part in Filter(is.call, parts)) {
    check_text_in_call(part, columns, where)
  }
}

check_text_operand <- function(call, x, name, where) {
  values <- unique(x[!is.na(x)])
  if (length(values) > 1 && all(validEnc(values)) && !reads_as_text(call, values)) {
    sure <- rlang::is_call(call, number_functions)
    check_not_numbers(x, enc2utf8(utils::head(values, 1000)), name, where, sure, bare = FALSE)
  }
}

# The columns that a call treats as categories, by `factor()` or by testing for equality.
grouped_by <- function(call) {
  direct <- if (rlang::is_call(call, c("factor", "as.factor", "==", "!=", "%in%"))) Filter(is.symbol, operands(call))
  c(as.character(direct), unlist(lapply(Filter(is.call, operands(call)), grouped_by)))
}

check_levels <- function(x, name, where) {
  values <- unique(as.character(x[!is.na(x)]))
  if (length(values) <= 1000 && all(validEnc(values))) {
    check_distinct_levels(enc2utf8(values), name, where)
  }
}

# Warns if labels of patients or clusters differ only by case or outer spaces. Inner spaces are meaningful, as in
# paste(site, id).
check_distinct_labels <- function(x, name, where, units) {
  if (!is_text(x)) {
    return(invisible())
  }
  values <- as.character(unique(x))
  values <- enc2utf8(values[!is.na(values) & validEnc(values)])
  key <- tolower(trimws(values, whitespace = "[\\h\\v]"))
  alike <- which(key %in% key[duplicated(key)])
  if (length(alike) > 0) {
    shown <- show_values(values[alike[order(match(key[alike], key))]])
    warn_pats(
      "levels", locate(where, backticked(name), " has labels that differ only by case or outer spaces: ", shown, "."),
      paste0("They are read as different ", units, ". If they are the same, use `toupper(trimws(", name, "))`.")
    )
  }
}

reads_as_text <- function(call, values) {
  against_text <- any(vapply(operands(call), function(x) is.character(x) || rlang::is_call(x, "c"), logical(1)))
  if (rlang::is_call(call, c("==", "!=", "%in%"))) {
    against_text || identical(values, as.character(suppressWarnings(as.numeric(values))))
  } else {
    # Dates written as YYYY-MM-DD can be compared as text, since their alphabetical order is that of time.
    rlang::is_call(call, text_functions) || (against_text && all(grepl("^[0-9]{4}-[0-9]{2}-[0-9]{2}$", values)))
  }
}

# Reports text that is mostly numbers or dates: with an error if `sure` that it would be misread, and otherwise with a
# warning. `bare` says whether the formula uses the column directly.
check_not_numbers <- function(x, values, name, where, sure = !is.factor(x), bare = TRUE) {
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
  check_not_identifier(if (all(bare, !all(dates), grepl("^[0-9]+$", values))) x, name, where)
  kind <- if (mean(dates) > 0.5) "dates" else "numbers"
  problem <- locate(
    where, backticked(name), " holds ", kind, " stored as text, such as ",
    show_values(utils::head(c(unreadable, setdiff(values, unreadable)), 3)), "."
  )
  remedy <- c(
    paste0("Convert it to ", kind, ", with NA for what is missing."),
    "If the values are categories, wrap the variable in `factor()` in the formula."
  )
  if (sure) stop_pats("text", problem, remedy) else warn_pats("text", problem, remedy)
}

# Whether a factor of numbers was made on purpose, and not by importing a numeric column that had some stray text.
is_deliberate <- function(levels, unreadable) {
  length(unreadable) == 0 || (length(levels) <= 12 && !any(looks_numeric(unreadable)))
}

check_distinct_levels <- function(values, name, where) {
  key <- tolower(gsub("[\\h\\v\\p{Cc}\\p{Cf}]+|(?<=\\p{L})[.]$", "", values, perl = TRUE))
  # Unicode can store an accented letter as one character, or as a letter and a combining accent.
  unaccented <- gsub("\\p{L}\\p{M}+|(?![a-z])\\p{Latin}", "?", key, perl = TRUE)
  repeated <- function(x) x %in% x[duplicated(x)]
  separate <- grepl("\\p{M}", key, perl = TRUE)
  alike <- values[repeated(key) | unaccented %in% intersect(unaccented[separate], unaccented[!separate])]
  if (length(alike) > 0) {
    warn_pats(
      "levels",
      locate(
        where, backticked(name), " has levels that differ only by case, spaces or typing: ", show_values(alike), "."
      ),
      "They are fitted as different groups. Recode them if they are the same."
    )
  }
  blank <- values[looks_missing(values) & !(values == "-" & "+" %in% values)]
  if (length(blank) > 0) {
    warn_pats(
      "levels",
      locate(where, backticked(name), " has a level that looks like a missing value: ", show_values(blank), "."),
      "It is fitted as a group of its own. Recode it to NA, or give it a name such as \"unknown\"."
    )
  }
}

# Which numbers look like codes for missing: 9, 99, 999 and so on, if over three times the size of every other number.
is_missing_code <- function(numbers) {
  nines <- abs(numbers) %in% (10^(1:6) - 1)
  nines & abs(numbers) > 3 * max(abs(numbers[!nines]), 0, na.rm = TRUE)
}
