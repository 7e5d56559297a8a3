#' Treatment effects by tailoring profile
#'
#' The partial blip, its interval and the recommendation for each profile.
#' Intervals come from the bootstrap if the fit has one, and otherwise from its
#' variance. They hold for each profile alone, not for all at once.
#'
#' @param fit A fit from [pats()] or one of its siblings.
#' @param newdata `NULL` or a data frame of profiles. By default they are the
#'   observed combinations of the discrete tailoring variables, crossed with the
#'   quartiles of those that have more than ten values.
#' @param stage `NULL` for every stage, or a whole number.
#' @param level A number between 0 and 1: the confidence level.
#' @param type `NULL` or a string: the kind of interval, as in [confint.pats()].
#' @param ... Must be empty.
#' @return A data frame: `stage`, the tailoring variables, `n` (the patients with
#'   an observed profile), `estimate`, `std.error`, `conf.low`, `conf.high` and
#'   `recommendation`. A tailoring variable with one of those names gets a suffix.
#'   Unless the treatments are 1 against 0, `treatment` and `reference` name them.
#' @examples
#' set.seed(1)
#' fit <- pats_ce_dwols(Y, A ~ X1 + X2, ~ X1 + X2, ~ X1 + X2, ~X1, pats_simulate(500))
#' pats_effects(fit)
#' @export
pats_effects <- function(fit, newdata = NULL, stage = NULL, level = 0.95, type = NULL, ...) {
  check_no_dots(...)
  fit <- check_fit(fit)
  stages <- check_stages(fit, stage)
  level <- check_level(level)
  if (!has_variance(fit)) {
    inform_pats("no_variance", describe_inference(fit, NULL))
  }
  tables <- lapply(stages, function(j) {
    profiles <- if (is.null(newdata)) {
      tailoring_profiles(fit, j, function(x, name) unique(stats::quantile(x, 1:3 / 4, names = FALSE, type = 1)))
    } else {
      list(columns = read_newdata(fit, j, newdata), size = nrow(newdata), patients = rep(NA_integer_, nrow(newdata)))
    }
    blip <- blip_with_interval(fit, j, profiles, level, type)
    recommendation <- best_treatment(blip$estimate, fit$stages[[j]]$levels, fit$options$maximize)
    list(
      profiles = profiles$columns,
      results = c(
        list(stage = rep(j, profiles$size), n = profiles$patients), blip, list(recommendation = recommendation)
      )
    )
  })
  sizes <- vapply(tables, function(table) length(table$results$stage), integer(1))
  results <- stack_tables(lapply(tables, `[[`, "results"), sizes)
  profiles <- stack_tables(lapply(tables, `[[`, "profiles"), sizes)
  names(profiles) <- make.unique(c(names(results), names(profiles)))[-seq_along(results)]
  add_treatment_columns(as_frame(c(results[1], profiles, results[-1]), sum(sizes)), fit)
}

# The interval is NA if the fit has no variance.
blip_with_interval <- function(fit, j, profiles, level, type = NULL) {
  blip <- blip_at(fit, j, profiles$columns, profiles$size, if (has_variance(fit)) level, type)
  blip[setdiff(c("std.error", "conf.low", "conf.high"), names(blip))] <- list(rep(NA_real_, profiles$size))
  blip
}

# Joins lists of columns end to end, with NA where one lacks a column.
stack_tables <- function(tables, sizes) {
  if (length(tables) == 1) {
    return(tables[[1]])
  }
  lapply(rlang::set_names(as.character(unique(unlist(lapply(tables, names))))), function(name) {
    present <- Filter(Negate(is.null), lapply(tables, `[[`, name))
    parts <- Map(function(table, size) table[[name]] %||% present[[1]][rep(NA_integer_, size)], tables, sizes)
    kinds <- unique(lapply(present, function(x) if (is.numeric(x)) "numeric" else class(x)))
    do.call(c, if (length(kinds) == 1) parts else lapply(parts, as.character))
  })
}
