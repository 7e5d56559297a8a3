# Writes out a stage's rule: as a list of profiles, as cut-points in one variable, or as a sum of terms.

see_predict <- "; see predict() or pats_effects()"

# Describes who is `treated`, by their profiles or by cut-points in one variable; NULL if neither is possible. `margin`
# crosses zero where the recommendation changes.
condition_in_words <- function(fit, j, margin, treated, digits) {
  profiles <- few_profiles(fit, j)
  if (!is.null(profiles)) {
    return(profiles_in_words(profiles$columns, treated[profiles$rows]))
  }
  column <- cut_variable(fit, j)
  if (!is.null(column)) {
    cuts_in_words(column[[1]], margin, treated, names(column), digits)
  }
}

# The distinct profiles of the rule's variables (`columns`), and the first patient with each (`rows`); NULL if a
# variable is continuous, or if there are more than eight.
few_profiles <- function(fit, j) {
  columns <- stage_data(fit, j)[rule_variables(fit, j)]
  if (!any(vapply(columns, function(x) is.matrix(x) || is_continuous(x), logical(1)))) {
    rows <- which(!duplicated(group_numbers(columns, length(stage_received(fit, j)))))
    if (length(rows) <= 8) list(columns = lapply(columns, `[`, rows), rows = rows)
  }
}

max_cuts <- 4

# The rule's variable as a named list, if it has only one and that is numeric or a date; otherwise NULL.
cut_variable <- function(fit, j) {
  columns <- stage_data(fit, j)[rule_variables(fit, j)]
  one_number <- length(columns) == 1 && !is.matrix(columns[[1]]) && is.numeric(unclass(columns[[1]]))
  # A term such as `age > 60` makes the blip jump at its own cut-point, which must not be interpolated from the data.
  if (one_number && !is.factor(columns[[1]]) && length(fit$stages[[j]]$rule$recipe$levels) == 0) {
    columns
  }
}

profiles_in_words <- function(profiles, treated) {
  values <- function(x) listing(show_quantity(sort(unique(x))), last = "or", most = Inf)
  if (all(treated) || !any(treated)) {
    verdict <- if (all(treated)) "treat everyone" else "treat no one"
    return(if (length(profiles) == 0) verdict else paste0(verdict, ", whatever their ", listing(names(profiles))))
  }
  # If one variable alone separates the treated from the others, only that one is named.
  for (name in names(profiles)) {
    if (!any(profiles[[name]][treated] %in% profiles[[name]][!treated])) {
      return(paste("treat when", name, "=", values(profiles[[name]][treated])))
    }
  }
  described <- describe_profiles(lapply(profiles, `[`, treated), sum(treated))
  paste("treat when", paste0("(", sort(described), ")", collapse = " or "))
}

# The rule in one variable, as the ranges in which it treats; NULL if there are many.
cuts_in_words <- function(x, blip, treated, name, digits) {
  sorted <- order(x)
  changes <- which(diff(treated[sorted]) != 0)
  if (length(changes) == 0) {
    ends <- if (is.object(x)) show_quantity(range(x), digits) else format(range(x), digits = digits, trim = TRUE)
    return(paste("treat", if (treated[1]) "everyone" else "no one", "with", name, "from", ends[1], "to", ends[2]))
  }
  if (length(changes) > max_cuts) {
    return(NULL)
  }
  cuts <- vapply(changes, function(k) show_cut(x[sorted[k + 0:1]], blip[sorted[k + 0:1]], digits), character(1))
  lower <- c(NA, cuts)
  upper <- c(cuts, NA)
  name <- deparse(as.symbol(name), backtick = TRUE)
  ranges <- ifelse(is.na(lower), paste(name, if (inherits(x, "Date")) "<=" else "<", upper), paste(name, ">", lower))
  both <- !is.na(lower) & !is.na(upper)
  ranges[both] <- paste(ranges, "and", name, if (inherits(x, "Date")) "<=" else "<", upper)[both]
  paste("treat when", paste(ranges[treated[sorted[c(1, changes + 1)]]], collapse = ", or "))
}

# Where the blip crosses zero between two neighbouring values, with the digits that tell them apart.
show_cut <- function(x, blip, digits) {
  ends <- as.double(x)
  cut <- crossing(ends, blip)
  if (inherits(x, c("Date", "POSIXct"))) {
    return(format(x[1] + (floor(cut) - ends[1])))
  }
  rounded <- signif(cut, max(digits + 1, ceiling(log10(abs(cut) + 1))):15)
  shown <- format(c(rounded[rounded > ends[1] & rounded < ends[2]], cut)[1], digits = 15)
  if (inherits(x, "difftime")) paste(shown, units(x)) else shown
}

# Each column of the rule's design in the data's own terms; NA for one, such as
# a spline's, that a reader could not work out.
column_labels <- function(fit, j) {
  recipe <- fit$stages[[j]]$rule$recipe
  uses <- attr(recipe$terms, "factors")
  factors <- Map(function(written, fitted, name) {
    variable_labels(name, recipe, variable_name(written), identical(written, fitted), fit$columns)
  }, term_variables(recipe$terms), recipe$variables, rownames(uses) %||% character())
  labels <- c("(Intercept)" = "")
  for (term in colnames(uses)) {
    labels <- c(labels, Reduce(function(left, right) {
      stats::setNames(c(outer(left, right, paste, sep = " * ")), outer(names(left), names(right), paste, sep = ":"))
    }, factors[uses[, term] > 0]))
  }
  unname(labels[names(rule_columns(fit, j))])
}

# A readable label for each design column that one variable can give, named by that column. There are none for a
# variable with its own contrasts, or one such as a spline that is not evaluated `as_written`.
variable_labels <- function(label, recipe, name, as_written, columns) {
  bare <- sub("^I[(](.*)[)]$", "\\1", label)
  levels <- recipe$levels[[name]]
  if (!as_written || !is.null(recipe$contrasts[[name]])) {
    character()
  } else if (identical(levels, c("FALSE", "TRUE"))) {
    stats::setNames(paste0(c("(not ", "("), bare, ")"), paste0(label, levels))
  } else if (!is.null(levels)) {
    bare <- sub("^(as[.])?factor[(]([^,]*)[)]$", "\\2", label)
    stats::setNames(paste0("(", bare, " = ", levels, ")"), paste0(label, levels))
  } else {
    x <- columns[[name]]
    coding <- recipe$indicators[[name]]
    unit <- if (inherits(x, "difftime")) units(x) else c(Date = "days", POSIXct = "seconds")[class(x)[1]]
    stats::setNames(nm = label, if (!is.null(coding) && !identical(as.character(coding), c("0", "1"))) {
      paste0("(", label, " = ", coding[2], ")")
    } else if (!is.na(unit)) {
      paste0("(", label, " in ", unit, if (!inherits(x, "difftime")) " since 1970-01-01", ")")
    } else {
      if (bare == label) label else paste0("(", bare, ")")
    })
  }
}

# Each part of the blip as a sum of terms; NULL if a term cannot be written out. Digits are added until the printed rule
# agrees with the fitted one for 99.8% of patients, as a variable such as a calendar year requires.
blips_in_words <- function(fit, j, digits) {
  stage <- fit$stages[[j]]
  labels <- if (stage$rule$type == "linear") column_labels(fit, j)
  if (length(labels) == 0 || anyNA(labels)) {
    return(NULL)
  }
  designs <- blip_designs(fit, j)
  best <- best_code(fit, j, stage$blip)
  agrees <- function(digits) {
    mean(at_stage(best_code(fit, j, linear_blips(designs, signif(stage$coefficients, digits))) != best, stage)) <= 0.002
  }
  sums_in_words(stage$coefficients, designs, labels, Find(agrees, digits:15, nomatch = 15))
}

# A sum for each part of the blip. `labels` are those of the first part's columns, which include every other part's.
sums_in_words <- function(coefficients, designs, labels, digits) {
  unlist(Map(function(values, design) {
    sum_in_words(values, labels[match(names(design), names(designs[[1]]))], digits)
  }, split(coefficients, part_of(designs)), designs), use.names = FALSE)
}

sum_in_words <- function(values, labels, digits) {
  values <- signif(unname(values), digits)
  size <- vapply(abs(values), format, character(1), digits = digits)
  parts <- paste0(ifelse(values < 0, " - ", " + "), size, ifelse(labels == "", "", paste(" *", labels)))
  sub("^ - ", "-", sub("^ \\+ ", "", paste(parts[values != 0 | all(values == 0)], collapse = "")))
}
