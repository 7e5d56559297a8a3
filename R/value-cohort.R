# Refits a fit's models to a second cohort, so that pats_value() can value the fit's rules there.

# `env` is the frame that called pats_value(), in which the fit's call is evaluated again.
fit_to_cohort <- function(fit, newdata, env) {
  if (!is.data.frame(newdata)) {
    stop_argument("newdata", "a data frame", newdata)
  }
  # A `subset` of row numbers refers to the first cohort, so it is dropped.
  numbered <- if (!subset_is_condition(fit, env)) list(subset = NULL)
  refit <- function(data) {
    data <- read_later(fit, data, "")
    eval(bquote(stats::update(.(fit), data = .(data), target = NULL, ..(as.list(numbered))), splice = TRUE), env)
  }
  cohort <- tryCatch(
    {
      # If the fit's call named a vector and not a column, a cohort of the same size would silently reuse it. A test
      # fit with another number of rows turns that into an error.
      if (nrow(newdata) == fit$data_rows) {
        quietly(refit(newdata[resized_rows(fit, newdata), , drop = FALSE]))
      }
      check_fit(refit(newdata))
    },
    pats_error = function(e) {
      remedy <- if (inherits(e, "pats_error_empty") && !is.null(fit$call$subset)) {
        paste(
          "The fit's `subset` applies to `newdata` too. To evaluate the rule on other patients, fit it to",
          "`data = subset(data, ...)` in place of giving `subset`."
        )
      } else {
        c(e$remedy, "`newdata` needs every column of the fit, whose call must name columns and not vectors.")
      }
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
      "Keep only as many of each patient's visits as the fit has rules for, or refit with `shared = TRUE`."
    )
  }
  Map(check_same_treatments, fit$stages[stages], cohort$stages, stages)
  cohort
}

# Whether a fit's `subset` can apply to another cohort. It can unless it is row numbers that depend on no column.
subset_is_condition <- function(fit, env) {
  subset <- own_argument(fit, "subset", fit$call$subset, env)
  reads <- is.language(subset) && any(all.vars(subset) %in% c(fit$arguments$data$columns, names(fit$columns)))
  reads || !is.numeric(tryCatch(rlang::eval_tidy(subset, env = env), error = function(e) NULL))
}

# One fit's arms must include all of the other's, in the same order.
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
      "Recode it to have the same treatments as the fit, in the same order."
    )
  }
}
