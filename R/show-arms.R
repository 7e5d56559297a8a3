# The rule of a treatment with two or more arms, in words.

#' @export
treatment_words.pats_arms <- function(fit, j, digits, cuts = TRUE, ...) {
  stage <- fit$stages[[j]]
  arms <- as.character(stage$levels)
  net <- cbind(0, net_blips(fit, j, at_stage(stage$blip, stage)))
  best <- max.col(net, "first")
  recommended <- sort(unique(best))
  conditions <- lapply(recommended, function(arm) {
    margin <- net[, arm] - row_maxima(net[, -arm, drop = FALSE])
    if (cuts) condition_in_words(fit, j, margin, best == arm, digits)
  })
  net_words <- if (any(blip_bounds(fit, j) != 0)) " net of its threshold"
  extreme <- paste0(if (fit$options$maximize) "largest" else "smallest", " blip", net_words)
  sums <- if (any(lengths(conditions) == 0)) blips_in_words(fit, j, digits)
  rule <- if (all(lengths(conditions) > 0)) {
    paste("give", arms[recommended], sub("^everyone", "to everyone", sub("^treat ", "", conditions)), collapse = "; ")
  } else if (!is.null(sums)) {
    paste0("give the arm with the ", extreme, ", of ", paste0(arms, ": ", c("0", sums), collapse = "; "))
  } else {
    paste0("give the arm with the ", extreme, " in ", listing(rule_variables(fit, j)), see_predict)
  }
  shares <- paste(show_percent(tabulate(best)[recommended] / length(best)), "get", arms[recommended], collapse = ", ")
  c(
    paste0(stage$name, " = ", listing(arms[-1], most = Inf), " against the reference, ", arm_labels(fit, j)[1]),
    paste0(rule, " (", shares, ")")
  )
}

#' @export
treatment_words.pats_binary <- function(fit, j, digits, cuts = TRUE, ...) {
  arms <- arm_labels(fit, j)
  margin <- drop(net_blips(fit, j, at_stage(fit$stages[[j]]$blip, fit$stages[[j]])))
  rule <- if (cuts) condition_in_words(fit, j, margin, margin > 0, digits)
  rule <- rule %||% inequality_in_words(fit, j, digits)
  # Two named treatments may both be active, so "treat" would not say which is meant.
  if (is_text(fit$stages[[j]]$levels)) {
    rule <- paste("give", arms[2], sub("^(everyone|no one)", "to \\1", sub("^treat ", "", rule)))
  }
  c(
    paste0(arms[2], " against the reference, ", arms[1]),
    paste0(rule, " (", show_percent(mean(margin > 0)), " get ", arms[2], ")")
  )
}

inequality_in_words <- function(fit, j, digits) {
  sums <- blips_in_words(fit, j, digits)
  bound <- blip_bounds(fit, j)
  if (!is.null(sums)) {
    return(paste("treat when", sums, if (fit$options$maximize) ">" else "<", bound))
  }
  side <- if (fit$options$maximize) "above" else "below"
  paste0("treat when the blip in ", listing(rule_variables(fit, j)), " is ", side, " ", bound, see_predict)
}

#' @export
doubt_words.pats_arms <- function(fit, j) {
  "the two best arms do not differ significantly"
}

#' @export
doubt_words.pats_binary <- function(fit, j) {
  paste("the blip's interval contains", blip_bounds(fit, j))
}
