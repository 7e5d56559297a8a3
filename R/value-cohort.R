# Values a fit's rules on a second cohort.

# The fit's models on another cohort.
fit_to_cohort <- function(fit, newdata, env) {
  if (!is.data.frame(newdata)) {
    stop_argument("newdata", "a data frame", newdata)
  }
  # Row numbers picked the first cohort's patients, and say nothing of these.
  numbered <- if (!subset_is_condition(fit, env)) list(subset = NULL)
  refit <- function(data) {
    data <- read_later(fit, data, "")
    eval(bquote(stats::update(.(fit), data = .(data), target = NULL, ..(as.list(numbered))), splice = TRUE), env)
  }
  cohort <- tryCatch(
    {
      # A vector of the first cohort's would pass unnoticed if the sizes were equal.
      if (nrow(newdata) == fit$data_rows) {
        quietly(refit(newdata[resized_rows(fit, newdata), , drop = FALSE]))
      }
      refit(newdata)
    },
    pats_error = function(e) {
      remedy <- c(e$remedy, "`newdata` needs every column of the fit, whose call must name columns and not vectors.")
      reword_error(e, paste("In `newdata`:", e$problem), remedy)
    }
  )
  stages <- seq_along(cohort$stages)
  if (length(stages) > length(fit$stages)) {
    stop_pats(
      "stages",
      locate(
        at(NULL, "newdata"), "it has ", max(stages), " visits, and the fit has rules for ", length(fit$stages), "."
      ),
      "Keep only that many of each patient's, or refit with `shared = TRUE`."
    )
  }
  Map(check_same_treatments, fit$stages[stages], cohort$stages, stages)
  cohort
}

# Whether a fit's `subset` is anything but row numbers that no column gave.
subset_is_condition <- function(fit, env) {
  subset <- own_argument(fit, "subset", fit$call$subset, env)
  reads <- is.language(subset) && any(all.vars(subset) %in% c(fit$arguments$data$columns, names(fit$columns)))
  reads || !is.numeric(tryCatch(rlang::eval_tidy(subset, env = env), error = function(e) NULL))
}

# A cohort may have more arms than the fit, or fewer, but not others.
check_same_treatments <- function(old, new, j) {
  levels <- lapply(list(old$levels, new$levels), as.character)
  shared <- intersect(levels[[1]], levels[[2]])
  if (length(shared) < min(lengths(levels)) || !identical(shared, intersect(levels[[2]], shared))) {
    stop_pats(
      "treatment",
      locate(
        at(j, "newdata"), backticked(old$name), " has the treatments ", show_values(new$levels), ", and the fit's are ",
        show_values(old$levels), "."
      ),
      "Recode it to the fit's."
    )
  }
}
