#' A target that is a sample
#'
#' Marks the `target` of [pats()] as a random sample of the population that the rule is
#' for. The estimates are the same, and their intervals then allow for another sample
#' having other patients. A plain data frame is taken to be the whole population, and
#' the fit says so if a sample's standard error would be over a tenth larger.
#'
#' The sandwich and the jackknife each gain the variance of the average over the target's
#' rows, with residuals corrected for leverage. Their intervals take t quantiles, on at most
#' Satterthwaite's degrees of freedom for that part. The bootstraps resample the target's
#' rows along with the study's. This carries over to [predict.pats()] and [pats_effects()].
#'
#' The rows are taken to be independent, of each other and of the study. The fit's
#' `weights` and `cluster` describe only the study.
#'
#' @param data A data frame with a row for each of at least two patients, and the
#'   variables of `blip` and `tailor`.
#' @return `data`, with the class `pats_target_sample`. Functions such as [transform()]
#'   and [merge()] drop that class, so call this last.
#' @examples
#' set.seed(1)
#' study <- pats_simulate(2000)
#' clinic <- pats_simulate(60)
#' target <- target_sample(clinic)
#' confint(pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, study, target = target))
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

# A sample's variance joins the sandwich. A fixed target keeps only the `widening` that it would bring.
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

# What sampling the target adds, at the fitted full blip, to the variances of the `coefficients` and of
# the `rule`; each coefficient's `df` for that; and the rows that are `alone` in their profile.
target_variance <- function(fit) {
  stage <- fit$stages[[1]]
  averaging <- stage$target$averaging
  reduction <- averaging$reduction
  n <- stage$target$size
  full <- blip_designs(fit, 1, "blip")
  parts <- Map(function(full, partial, coefficients) {
    own <- match(names(full), colnames(averaging$blip))
    tailor <- averaging$tailor[, names(partial), drop = FALSE]
    decomposition <- qr(tailor)
    lever <- tailor %*% chol2inv(qr.R(decomposition))
    room <- 1 - rowSums(lever * tailor)
    part <- list(df = pmax(apply(lever^2, 2, effective_size) - 1, 1))
    if (reduction$type == "marginal") {
      held <- as_matrix(reduction$held[own])
      terms <- as_matrix(reduction$averaged[own]) * rep(coefficients, each = n)
      part$blip <- drop(held %*% colMeans(terms))
      part$rule <- sweep(terms, 2, colMeans(terms)) / sqrt(n * max(n - 1, 1))
    } else {
      # Regressing the groups' means on `tailor` is regressing their patients' blips on it.
      part$blip <- drop(averaging$blip[, own, drop = FALSE] %*% coefficients)
      part$alone <- which(room < 1e-8)
    }
    part$influence <- lever * qr.resid(decomposition, part$blip) / sqrt(pmax(room, 1e-8))
    if (reduction$type == "marginal") {
      part$influence <- part$influence + part$rule %*% crossprod(held, lever)
    }
    part
  }, full, blip_designs(fit, 1), split(unname(stage$full_coefficients), part_of(full)))
  bound <- function(name) do.call(cbind, lapply(parts, `[[`, name))
  gathered <- function(name) unlist(lapply(parts, `[[`, name), use.names = FALSE)
  variance <- list(coefficients = unname(crossprod(bound("influence"))), df = gathered("df"), alone = gathered("alone"))
  if (stage$rule$type == "marginal") {
    variance$rule <- crossprod(bound("rule"))
  } else if (stage$rule$type == "empirical" && isTRUE(stage$target$sample)) {
    blips <- bound("blip")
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
        ", so the intervals for that profile leave out how its patients vary."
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
        at(NULL, "target"), "the intervals are for these ", show_count(target$size, "patient"), " alone. For a ",
        "population that they are a sample of, that of ", backticked(term), " would be about ",
        signif(target$widening, 2), " times as wide."
      ),
      "If they are a sample, wrap the data frame in `target_sample()`."
    )
  }
}

# The core's rows, had it resampled the target too. It is asked for the full blip's
# coefficients in place of the rule, and each replicate's go through a map of their own.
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
    own <- tryCatch(
      target_map(blip_designs(fit, 1, "blip"), blip_designs(fit, 1), averaging, stage$rule, counts),
      pats_error_inestimable = function(e) NULL
    )
    if (!is.null(own) && !anyNA(full[i, ])) {
      rows[i, ] <- do.call(cbind, own$map) %*% full[i, ] + c(numeric(size), own$offset)
    }
    report(i)
  })
  if (target_df(fit) < 20) {
    warn_pats(
      "target",
      locate(at(NULL, "target"), "an effect rests on so few of its rows that a bootstrap's intervals are too narrow."),
      if (has_sandwich(fit)) "Use the jackknife: `confint(fit, type = \"jackknife\")`." else "Use a CE estimator."
    )
  }
  rows
}
