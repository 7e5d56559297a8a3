# A stage's rule in words.

describe_rule <- function(fit, j, digits) {
  stage <- fit$stages[[j]]
  option <- arm_labels(fit, j)
  deciding <- if (!is.null(stage$eligible)) paste0(", ", show_count(sum(stage$eligible)), " eligible")
  treated <- treats(at_stage(stage$blip, stage), fit$options$maximize)
  c(
    paste0("Stage ", j, ": ", option[2], " against the reference, ", option[1], deciding),
    paste0("Rule: ", rule_in_words(fit, j, digits), " (", show_percent(mean(treated)), " get ", option[2], ")")
  )
}

arm_labels <- function(fit, j) {
  paste(fit$stages[[j]]$name, "=", as.character(fit$stages[[j]]$levels))
}

rule_in_words <- function(fit, j, digits) {
  stage <- fit$stages[[j]]
  columns <- stage_data(fit, j)[rule_variables(fit, j)]
  treated <- treats(at_stage(stage$blip, stage), fit$options$maximize)
  if (!any(vapply(columns, function(x) is.matrix(x) || is_continuous(x), logical(1)))) {
    first <- !duplicated(group_numbers(columns, length(treated)))
    if (sum(first) <= 8) {
      return(profiles_in_words(lapply(columns, `[`, first), treated[first]))
    }
  }
  if (stage$rule$type == "linear") {
    return(paste("treat when", inequality_in_words(stage, fit$options$maximize, digits)))
  }
  side <- if (fit$options$maximize) "above" else "below"
  paste0("treat when the averaged blip in ", listing(names(columns)), " is ", side, " 0; see pats_effects()")
}

profiles_in_words <- function(profiles, treated) {
  values <- function(x) listing(as.character(sort(unique(x))), last = "or", most = Inf)
  if (all(treated) || !any(treated)) {
    verdict <- if (all(treated)) "treat everyone" else "treat no one"
    return(if (length(profiles) == 0) verdict else paste0(verdict, ", whatever their ", listing(names(profiles))))
  }
  # One variable may decide the matter alone.
  for (name in names(profiles)) {
    if (!any(profiles[[name]][treated] %in% profiles[[name]][!treated])) {
      return(paste("treat when", name, "=", values(profiles[[name]][treated])))
    }
  }
  described <- describe_profiles(lapply(profiles, `[`, treated), sum(treated))
  paste("treat when", paste0("(", sort(described), ")", collapse = " or "))
}

inequality_in_words <- function(stage, maximize, digits) {
  value <- unname(stage$coefficients)
  terms <- substring(names(stage$coefficients), nchar(stage$label) + 2)
  if (length(value) == 2 && terms[1] == "" && value[2] != 0) {
    # A cut-off such as a calendar year needs all its whole digits.
    cut <- format(-value[1] / value[2], digits = digits + 1)
    return(paste(terms[2], if (treats(value[2], maximize)) ">" else "<", cut))
  }
  size <- vapply(abs(value), format, character(1), digits = digits)
  sum <- paste0(ifelse(value < 0, " - ", " + "), size, ifelse(terms == "", "", paste(" *", terms)), collapse = "")
  paste(sub("^ - ", "-", sub("^ \\+ ", "", sum)), if (maximize) "> 0" else "< 0")
}
