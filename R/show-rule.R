# Each shape of rule in words. The generics are in object-rule.R.

describe_rule <- function(fit, j, digits, certainty = try_certainty(fit, j, digits, quick = TRUE)) {
  stage <- fit$stages[[j]]
  eligible_words <- if (!is.null(stage$eligible)) paste0(", ", show_count(sum(stage$eligible)), " eligible")
  located <- certainty$cuts$located
  if (all(located)) {
    words <- rule_words(fit, j, digits)
  } else {
    words <- treatment_words(fit, j, digits, cuts = FALSE)
    where <- paste(if (any(located)) " at every change in" else " in", certainty$cuts$variable[1])
    words[2] <- paste0("the data do not locate a cut-point", where, "; as fitted, ", words[2])
  }
  threshold <- stage_thresholds(fit, j)
  if (length(threshold) > 1) {
    threshold <- listing(paste(threshold, "for", stage$levels[-1]), most = Inf)
  }
  # A last line that ends in a colon heads the coefficients, so it goes after the lines on certainty.
  more <- words[-(1:2)]
  heading <- seq_along(more) == length(more) & endsWith(more, ":")
  c(
    paste0(layout_phrases(fit)$title[j], ": ", words[1], eligible_words),
    if (!is.null(threshold)) paste("Threshold: a benefit of", threshold), paste("Rule:", words[2]), more[!heading],
    certainty$lines, layout_phrases(fit)$caution, more[heading]
  )
}

#' @export
rule_words.pats_rule <- function(fit, j, digits) {
  treatment_words(fit, j, digits)
}

#' @export
rule_words.pats_leaves <- function(fit, j, digits) {
  stage <- fit$stages[[j]]
  leaves <- stage$rule$leaves
  arms <- arm_labels(fit, j)
  whom <- if (length(leaves$node) == 1) "to everyone" else paste("when", leaf_labels(stage$rule, " and "))
  stability <- leaf_stability(fit, j)
  stability <- if (!is.null(stability)) paste("; so do", show_percent(round(stability, 2)), "of new searches")
  rows <- row_noun(fit)
  shares <- paste0(" (", show_percent(leaves$patients / sum(leaves$patients)), " of ", rows, "s", stability, ")")
  better <- better_in_holdout(fit, j)
  marks <- ifelse(is.na(better), "", paste0(" CAUTION: the held-out ", rows, "s did better on ", arms[1 + better], "."))
  held <- sum(!stage$rule$searched %||% TRUE)
  c(
    paste0(stage$name, " = ", listing(as.character(stage$levels[-1]), most = Inf), " against the reference, ", arms[1]),
    paste0("a ", if (!has_unpruned_tree(fit)[j]) "pruned ", "tree in ", listing(rule_variables(fit, j))),
    paste0("  Give ", arms[1 + leaves$treatment], " ", whom, shares, ".", marks),
    if (held == 0) {
      "Effects in the leaves, exaggerated because the same data chose the leaves:"
    } else {
      paste("Effects in the leaves, among the", show_count(held, rows), "held out of the search:")
    }
  )
}

#' @export
rule_notes.pats_rule <- function(fit, j) {
  NULL
}

#' @export
rule_notes.pats_leaves <- function(fit, j) {
  if (is.null(fit$stages[[j]]$rule$searched)) {
    paste0(
      if (length(fit$stages) > 1) paste0("Stage ", j, "'s") else "The tree's",
      " leaves have no valid intervals. To get them, set `holdout` in rule_tree(). pats_value() estimates ",
      "the mean outcome under the tree, and pats_bootstrap() shows how stable the tree is."
    )
  }
}
