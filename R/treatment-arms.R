# Three or more arms, coded from 0, the reference. A propensity is a matrix with
# a column for each arm.

max_arms <- 20

arms_kind <- function() {
  list(
    continuous = FALSE,
    single = FALSE,
    describe = describe_arms,
    knows = function(stage, x) x %in% stage$levels,
    choices = function(stage) show_values(stage$levels, most = Inf),
    df = function(fit, j) Inf,
    imbalance = "Standardised mean difference",
    encode = function(stage, x) match(x, stage$levels) - 1,
    decode = function(stage, x) stage$levels[1 + x],
    input = function(stage) list(arms = length(stage$levels)),
    labels = function(stage) paste0(stage$label, stage$levels[-1]),
    basis = function(stage, x) outer(x, seq_along(stage$levels[-1]), `==`) + 0,
    best = function(stage, worth) max.col(cbind(numeric(nrow(worth)), worth), "first") - 1,
    unsure = arms_unsure,
    doubt = function(fit, j) "the two best arms are not told apart",
    clear = arms_clear,
    clarity = "the choice is clear",
    varied = "of that arm and the reference",
    arm = identity,
    known = known_arms,
    fitted = multinomial_fitted,
    expected = function(stage, fitted) fitted,
    chance = function(model, x) model$fitted[cbind(seq_along(x), x + 1)],
    weights = function(model, x, balance) {
      1 / model$fitted[cbind(seq_along(x), x + 1)] / if (balance == "overlap") rowSums(1 / model$fitted) else 1
    },
    constants = function(stage, x) seq_along(stage$levels) - 1,
    compare = function(stage, best) lapply(seq_along(stage$levels[-1]), function(arm) list(arm, 0)),
    ample = function(fit, j, weights) {
      weights <- weights * equation_weights(fit, j)
      received <- stage_received(fit, j)
      arms <- seq_along(fit$stages[[j]]$levels) - 1
      min(vapply(arms, function(arm) effective_size(weights[received == arm]), numeric(1))) >= 50
    },
    warn = function(fit, j) c(report_positivity(fit, j), report_known_propensity(fit, j)),
    check_given = function(fit, j, codes, where) NULL,
    df_note = function(fit, j) NULL,
    words = arms_in_words,
    balance = arms_balance,
    blip_figure = arms_blip_figure,
    overlap_figure = arms_overlap_figure
  )
}

describe_arms <- function(value, given, j) {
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
  list(levels = levels)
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
known_arms <- function(stage, p, rows, j) {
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

multinomial_fitted <- function(report, design) {
  log_odds <- cbind(0, as_matrix(design) %*% matrix(report$coefficients, length(design)))
  odds <- exp(log_odds - row_maxima(log_odds))
  odds / rowSums(odds)
}

row_maxima <- function(x) {
  x[cbind(seq_len(nrow(x)), max.col(x, "first"))]
}

# Whether the best and the second-best arm are not told apart.
arms_unsure <- function(stage, worth, within) {
  all <- cbind(0, worth)
  best <- max.col(all, "first")
  second <- max.col(replace(all, cbind(seq_along(best), best), -Inf), "first")
  basis <- kind_of(stage)$basis
  within(worth, basis(stage, best - 1) - basis(stage, second - 1))
}

# Whether each patient's recommended arm clearly beats every other.
arms_clear <- function(fit, j, gains) {
  stage <- fit$stages[[j]]
  best <- rule_codes(fit, j)
  clear <- rep(TRUE, length(best))
  for (arm in unique(best)) {
    rows <- which(best == arm)
    for (rival in setdiff(seq_along(stage$levels) - 1, arm)) {
      clear[rows] <- clear[rows] & gains(pair_contrast(stage, arm, rival), rows)
    }
  }
  clear
}

arm_labels <- function(fit, j) {
  paste(fit$stages[[j]]$name, "=", as.character(fit$stages[[j]]$levels))
}

arms_in_words <- function(fit, j, digits, cuts = TRUE) {
  stage <- fit$stages[[j]]
  arms <- as.character(stage$levels)
  worth <- cbind(0, worth_of(fit, j, at_stage(stage$blip, stage)))
  best <- max.col(worth, "first")
  given <- sort(unique(best))
  conditions <- lapply(given, function(arm) {
    margin <- worth[, arm] - row_maxima(worth[, -arm, drop = FALSE])
    if (cuts) condition_in_words(fit, j, margin, best == arm, digits)
  })
  net <- if (any(blip_bounds(fit, j) != 0)) " net of its threshold"
  extreme <- paste0(if (fit$options$maximize) "largest" else "smallest", " blip", net)
  sums <- if (any(lengths(conditions) == 0)) blips_in_words(fit, j, digits)
  rule <- if (all(lengths(conditions) > 0)) {
    paste("give", arms[given], sub("^everyone", "to everyone", sub("^treat ", "", conditions)), collapse = "; ")
  } else if (!is.null(sums)) {
    paste0("give the arm with the ", extreme, ", of ", paste0(arms, ": ", c("0", sums), collapse = "; "))
  } else {
    paste0("give the arm with the ", extreme, " in ", listing(rule_variables(fit, j)), see_predict)
  }
  shares <- paste(show_percent(tabulate(best)[given] / length(best)), "get", arms[given], collapse = ", ")
  c(
    paste0(stage$name, " = ", listing(arms[-1], most = Inf), " against the reference, ", arm_labels(fit, j)[1]),
    paste0(rule, " (", shares, ")")
  )
}

arms_overlap_figure <- function(fit, j) {
  stage <- fit$stages[[j]]
  arms <- seq_along(stage$levels)
  mirrored_figure(
    asplit(at_stage(stage$propensity, stage), 2), lapply(arms - 1, `==`, stage_received(fit, j)),
    c("Had another arm", "Had this arm"),
    panels = arm_labels(fit, j), x_label = "Probability of the arm",
    subtitle = "Patients compare only where every arm occurs"
  )
}
