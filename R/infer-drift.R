# Whether a shared blip drifts with the visit.

# Refits with each blip term times the visit, holding the fit's own recommendations.
check_drift <- function(fit) {
  stage <- fit$stages[[1]]
  blip <- model_columns(fit, 1, "blip")
  visit <- fit$visits$by_row$visit
  time <- if (is.numeric(visit)) visit else running_count(fit$visits)
  drifting <- lapply(blip, `*`, time - mean(time))
  both <- qr(at_stage(as_matrix(c(blip, drifting)), stage))
  drifting <- drifting[sort(setdiff(both$pivot[seq_len(both$rank)], seq_along(blip))) - length(blip)]
  label <- if (is.numeric(visit)) fit$visits$labels[["visit"]] else "visit number"
  test <- test_row(NA_real_, 0L, Inf, NA_real_)
  estimates <- NULL
  if (length(drifting) > 0) {
    names(drifting) <- sub("^[(]Intercept[)]:", "", paste0(names(drifting), ":", label))
    variant <- with_added_columns(fit, 1, c("blip", "treatment_free"), drifting)
    refit <- solve_again(with_fixed_rule(variant, 1, pad(rule_codes(fit, 1), stage$eligible)), fit$variance$type)
    tested <- rep(seq_along(c(blip, drifting)) > length(blip), length(part_labels(fit, 1)))
    drift <- refit$coefficients[[1]][tested]
    covariance <- refit$covariance[tested, tested, drop = FALSE]
    error <- sqrt(diag(covariance))
    spread <- list(df = fit$variance$df, clustered = TRUE, units = unit_count(fit))
    test <- wald_test(drift / error, stats::cov2cor(covariance), spread, 1e-9)
    if (is.na(test$p.value)) {
      stop_pats(
        "inestimable",
        paste0(show_units(fit), " are too few to test the drift of ", show_count(sum(tested), "term"), "."),
        "Use fewer terms in `blip`."
      )
    }
    terms <- blip_names(blip_designs(variant, 1, "blip"), part_labels(fit, 1))[tested]
    estimates <- data.frame(term = terms, estimate = drift, std.error = error)
  }
  structure(
    data.frame(stage = 1L, test[c("statistic", "df", "p.value")]),
    class = c("pats_drift_check", "pats_blip_check", "data.frame"), estimates = estimates,
    visit = label, counted = !is.numeric(visit)
  )
}

#' @export
print.pats_drift_check <- function(x, digits = 3, ...) {
  visit <- attr(x, "visit")
  if (is.null(visit) || is.null(x[["p.value"]])) {
    return(print(as.data.frame(x), digits = digits, ...))
  }
  if (x$df == 0) {
    writeLines(paste0("There is no drift to test: each term of `blip` already changes with ", visit, "."))
    return(invisible(x))
  }
  writeLines(paste0("The drift of the shared blip, for each unit of ", visit, "\n"))
  print(attr(x, "estimates"), digits = digits, row.names = FALSE)
  writeLines("")
  print(as.data.frame(x)[-1], digits = digits, row.names = FALSE)
  column <- if (attr(x, "counted")) "number" else visit
  verdict <- if (x$p.value < 0.05) {
    paste0(
      "The blip drifts. ", if (attr(x, "counted")) "Make a column `number` that counts each patient's visits. ",
      "Put the visit in it, with update(fit, blip = ~ . * ", column, "), and in `tailor` if the rule may change too."
    )
  } else {
    "No sign that the blip drifts, though a small study could miss it."
  }
  writeLines(c("", strwrap(verdict)))
  invisible(x)
}
