#' Treat a target population as a random sample
#'
#' The `target` argument of [pats()] transports a rule to another population, by averaging the treatment effects over
#' that population's patients. Wrap the data frame in `target_sample()` if those patients are a random sample of the
#' population that the rule is for. The estimates stay the same, but their confidence intervals then include the
#' sampling variation of the target.
#'
#' @details
#' A plain data frame is taken to be the whole target population. In that case the fit gives a message if treating it as
#' a sample would increase a standard error by more than 10%.
#'
#' For a sample, the variance of the average over the target's rows is added to the sandwich or jackknife variance,
#' using residuals that are corrected for leverage. The intervals then use t quantiles, whose degrees of freedom are at
#' most Satterthwaite's for the added variance. The bootstraps resample the target's rows as well as the study's. The
#' intervals of [predict.pats()] and [pats_effects()] include the added variance too.
#'
#' The target's rows are assumed to be independent of each other and of the study. The fit's `weights` and `cluster`
#' apply only to the study.
#'
#' @param data A data frame with a row for each of at least two patients. It must have the variables of the fit's `blip`
#'   (the effect modifiers) and `tailor` (the tailoring variables).
#' @return `data`, with the class `pats_target_sample` added. Functions such as [transform()] and [merge()] drop that
#' class, so call `target_sample()` after them.
#' @family confidence intervals
#' @concept target population
#' @concept transportability
#' @concept generalisability
#' @examples
#' # A large study, and a sample of 60 patients from the clinic that will use the rule
#' set.seed(1)
#' study <- pats_simulate(2000)
#' clinic <- pats_simulate(60)
#' fit <- pats_ce_dwols(
#'   outcome = Y, treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2,
#'   blip = ~ X1 + X2, tailor = ~X1, data = study, target = target_sample(clinic)
#' )
#' confint(fit)
#'
#' # The intervals are narrower if those 60 patients are the whole population
#' confint(update(fit, target = clinic))
#' @export
target_sample <- function(data) {
  check_given("data", environment(), "target_sample")
  if (!is.data.frame(data) || nrow(data) < 2) {
    stop_argument("data", "a data frame with a row for each of at least two patients", data)
  }
  class(data) <- union("pats_target_sample", class(data))
  data
}

target_df <- function(fit) {
  fit$stages[[1]]$target$variance$df %||% Inf
}

# If the target is a sample, adds its sampling variance to the sandwich. If it is fixed, records only the `widening`:
# the largest factor by which a standard error would grow if it were a sample.
add_target_variance <- function(fit) {
  target <- fit$stages[[1]]$target
  if (is.null(target$averaging)) {
    return(fit)
  }
  variance <- target_variance(fit)
  variance$coefficients[fit$fixed, ] <- variance$coefficients[, fit$fixed] <- 0
  added <- diag(variance$coefficients)
  share <- ifelse(added > 0, added / (added + diag(fit$sandwich)), 0)
  if (isTRUE(target$sample)) {
    report_lone_targets(variance$alone)
    df <- floor(min(variance$df / share^2))
    target$variance <- list(coefficients = variance$coefficients, rule = variance$rule, df = if (df < 1e4) df else Inf)
    fit$sandwich <- fit$sandwich + variance$coefficients
  } else {
    target$averaging <- NULL
    target$widening <- 1 / sqrt(1 - max(share))
    report_fixed_target(target, names(fit$coefficients)[which.max(share)])
  }
  fit$stages[[1]]$target <- target
  fit
}

# The variance that sampling the target adds to the `coefficients` and to the `rule`'s parameters, with the full blip
# held at its estimate. Also each coefficient's `df` for that variance, and the rows that are `alone` in their profile.
target_variance <- function(fit) {
  stage <- fit$stages[[1]]
  averaging <- stage$target$averaging
  reduction <- averaging$reduction
  n <- stage$target$size
  full <- blip_designs(fit, 1, "blip")
  parts <- Map(function(full, partial, coefficients) {
    columns <- match(names(full), colnames(averaging$blip))
    tailor <- averaging$tailor[, names(partial), drop = FALSE]
    decomposition <- qr(tailor)
    leverage <- tailor %*% chol2inv(qr.R(decomposition))
    one_minus_hat <- 1 - rowSums(leverage * tailor)
    part <- list(df = pmax(apply(leverage^2, 2, effective_size) - 1, 1))
    if (reduction$type == "marginal") {
      held <- as_matrix(reduction$held[columns])
      terms <- as_matrix(reduction$averaged[columns]) * rep(coefficients, each = n)
      part$blip <- drop(held %*% colMeans(terms))
      part$rule <- sweep(terms, 2, colMeans(terms)) / sqrt(n * max(n - 1, 1))
    } else {
      # Regressing the groups' means on `tailor` is regressing their patients' blips on it.
      part$blip <- drop(averaging$blip[, columns, drop = FALSE] %*% coefficients)
      part$alone <- which(one_minus_hat < 1e-8)
    }
    part$influence <- leverage * qr.resid(decomposition, part$blip) / sqrt(pmax(one_minus_hat, 1e-8))
    if (reduction$type == "marginal") {
      part$influence <- part$influence + part$rule %*% crossprod(held, leverage)
    }
    part
  }, full, blip_designs(fit, 1), split(unname(stage$full_coefficients), part_of(full)))
  side_by_side <- function(name) do.call(cbind, lapply(parts, `[[`, name))
  gathered <- function(name) unlist(lapply(parts, `[[`, name), use.names = FALSE)
  variance <- list(
    coefficients = unname(crossprod(side_by_side("influence"))), df = gathered("df"), alone = gathered("alone")
  )
  if (stage$rule$type == "marginal") {
    variance$rule <- crossprod(side_by_side("rule"))
  } else if (stage$rule$type == "empirical" && isTRUE(stage$target$sample)) {
    blips <- side_by_side("blip")
    groups <- unname(split(seq_len(n), reduction$group))
    variance$rule <- lapply(groups, function(rows) {
      if (length(rows) == 1) diag(0, ncol(blips)) else stats::cov(blips[rows, , drop = FALSE]) / length(rows)
    })
    variance$alone <- c(variance$alone, unlist(groups[lengths(groups) == 1]))
  }
  variance
}

report_lone_targets <- function(rows) {
  if (length(rows) > 0) {
    warn_pats(
      "target",
      locate(
        at(NULL, "target"), "nobody else in the sample has the tailoring profile of ", show_rows(sort(unique(rows))),
        ", so the intervals for that profile ignore the variation between its patients."
      ),
      "Merge that profile with another, or use a larger sample."
    )
  }
}

report_fixed_target <- function(target, term) {
  if (target$widening > 1.1 && is.finite(target$widening)) {
    inform_pats(
      "fixed_target",
      locate(
        at(NULL, "target"), "the intervals are for these ", show_count(target$size, "patient"), " alone. If they ",
        "are a sample of a larger population, the interval of ", backticked(term), " should be about ",
        signif(target$widening, 2), " times as wide."
      ),
      "If they are a sample, wrap the data frame in `target_sample()`."
    )
  }
}

# As run_bootstrap(), but resampling the target too. The core returns each replicate's full blip coefficients, which are
# then averaged over a new resample of the target's rows.
bootstrap_with_target <- function(fit, run, execution) {
  stage <- fit$stages[[1]]
  size <- length(fit$coefficients)
  full <- run_bootstrap(with_full_blip_as_rule(fit), replace(run, "rules", TRUE), execution, "Bootstrap")
  full <- full[, -seq_len(size), drop = FALSE]
  averaging <- stage$target$averaging
  averaging$kernel <- if (stage$rule$type == "kernel") target_kernel(stage$rule)
  report <- progress_reporter(execution$progress, "Target", nrow(full))
  rows <- matrix(NA_real_, nrow(full), size + stage$rule$length)
  n <- stage$target$size
  private_stream(run$seed)(for (i in seq_len(nrow(full))) {
    counts <- as.double(tabulate(sample.int(n, n, replace = TRUE), n))
    resampled <- tryCatch(
      target_map(blip_designs(fit, 1, "blip"), blip_designs(fit, 1), averaging, stage$rule, counts),
      pats_error_inestimable = function(e) NULL
    )
    if (!is.null(resampled) && !anyNA(full[i, ])) {
      rows[i, ] <- do.call(cbind, resampled$map) %*% full[i, ] + c(numeric(size), resampled$offset)
    }
    report(i)
  })
  if (target_df(fit) < 20) {
    warn_pats(
      "target",
      locate(at(NULL, "target"), "an effect rests on so few target patients that bootstrap intervals are too narrow."),
      if (has_sandwich(fit)) "Use the jackknife: `confint(fit, type = \"jackknife\")`." else "Use a CE estimator."
    )
  }
  rows
}
