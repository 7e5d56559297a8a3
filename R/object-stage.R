# A stage of a fit: one treatment decision, with its models and its rule. Its class is the kind of its
# treatment (object-treatment.R). What was read from the data for it is a `decision` of the study (object-study.R),
# and its numeric columns are in the core's input (object-input.R).

# The fields that are known once the treatment is read:
#
# kind               "binary", "arms" or "dose"
# name, label        the treatment's variable as it is written, and as it is written in a formula
# eligible           for each row of the fit, whether it has a decision here; NULL if all do
# terms              the terms of each model, named by its argument: `treatment`, `blip`, `tailor` and so on
# levels             the arms in the user's coding, the reference first; NULL for a dose
# range, scale       for a dose: the doses that may be recommended, and its transformation (NULL for none)
# truncate, left     for a dose: the quantile at which its weights are capped, and the call to dose()
#
# The fields that building adds:
#
# blip_recipe        how to make the full blip's design for other patients (build-design.R)
# rule               the shape of the rule, from new_rule()
# added              the positions of the blip's columns that were added to the treatment-free model
# thin               the tailoring profiles that have few patients in an arm
# target             the population that the blip is averaged over, if it is not the study's
#
# The fields that solving adds. Those by row have a value for every row of the fit, eligible or not:
#
# coefficients       of the partial blip
# full_coefficients  of the full blip; a cross-fitted fit has none
# models             the core's report on each nuisance model: its coefficients, dropped columns and convergence
# propensity         by row: the propensity scores, or the expected dose
# blip               by row: the partial blip, with a column for each part if there are several
# pseudo_outcome     by row: the outcome with the later stages following the rule
# fitted, scores     if cross-fitted: by row, the outcome model's prediction; and for the eligible, each arm's score
# bounded            if cross-fitted: how many propensity scores were raised to `bound`
new_stage <- function(kind, name, label, eligible = NULL, terms = NULL, levels = NULL) {
  stage <- list(name = name, label = label, kind = kind, eligible = eligible, terms = terms, levels = levels)
  `class<-`(stage, treatment_classes[[kind]] %||% stop_internal("a treatment of unknown kind"))
}

# The values of the patients who have a decision at a stage.
at_stage <- function(x, stage) {
  take_rows(x, stage$eligible)
}

# The levels of the treatments that count as 0 or 1 where they are covariates.
treatment_codings <- function(stages) {
  if (length(stages) == 0) {
    return(list())
  }
  names <- vapply(stages, `[[`, character(1), "name")
  codings <- stats::setNames(lapply(stages, `[[`, "levels"), names)
  codings[lengths(codings) == 2 & !names %in% names[duplicated(names)]]
}
