# Builds one stage: its description, and the columns that the core reads.

# `known` holds the levels of the earlier stages' treatments.
new_stage <- function(study, j, options, known) {
  given <- study$stages[[j]]
  eligible <- if (!all(given$eligible)) given$eligible
  rows <- take_rows(study$rows, eligible)
  data <- lapply(study$columns, take_rows, eligible)
  treatment <- take_rows(given$treatment$value, eligible)
  if (length(rows) == 0) {
    stop_pats(
      "empty", paste0(at(j, "eligible"), "no patient is eligible."), "Check the condition, or leave the stage out."
    )
  }
  check_finite(treatment, given$treatment$name, at(j, "treatment"), rows)
  stage <- list(
    name = given$treatment$name, label = given$treatment$label, eligible = eligible,
    levels = treatment_levels(treatment, given$treatment$name, j), terms = given$terms
  )
  ones <- rep(1, length(rows))
  design <- function(name) new_design(given$terms[[name]], data, rows, at(j, name), known, ones)

  blip <- blip_design(design("blip"), at(j, "blip"))
  input <- list(
    received = pad(treatment_indicator(treatment, stage$levels), eligible),
    known_propensity = if (!is.null(given$propensity)) known_propensity(given$propensity, eligible, study$rows, j),
    treatment = if (is.null(given$propensity)) pad_columns(design("treatment")$columns, eligible),
    treatment_free = pad_columns(design("treatment_free")$columns, eligible),
    blip = pad_columns(blip$columns, eligible)
  )
  stage$blip_recipe <- blip$recipe
  stage$rule <- list(type = "linear", recipe = blip$recipe)
  built <- list(stage = stage, input = input, reported = blip)
  if (options$reduction != "ats") {
    context <- list(data = data, rows = rows, weights = take_rows(study$weights, eligible), design = design, j = j)
    built <- add_tailoring(built, context, options)
  }
  seen <- if (identical(options$censoring$type, "weights")) take_rows(study$event, eligible) == 1
  jointly <- built$stage$rule$type == "empirical"
  built$stage$thin <- thin_profiles(built$reported, at_stage(input$received, stage), stage$levels, seen, jointly)
  add_blip_terms(built[c("stage", "input")], options)
}

blip_design <- function(design, where) {
  if (length(design$columns) == 0) {
    stop_pats("inestimable", paste0(where, "the formula has no term."), "Use `~ 1` for one effect common to everyone.")
  }
  design
}

# Adds the tailoring design and the reduction, from `built$stage$terms$tailor`.
add_tailoring <- function(built, context, options) {
  stage <- built$stage
  tailor <- blip_design(context$design("tailor"), at(context$j, "tailor"))
  built$reported <- tailor
  if (options$reduction != "iptw" || context$j > 1) {
    check_tailor_in_blip(stage$terms, names(context$data), context$j)
  }
  built$input$tailor <- pad_columns(tailor$columns, stage$eligible)
  built$stage$rule <- list(type = "linear", recipe = tailor$recipe)
  built$input$reduction <- list(type = options$reduction)
  if (options$reduction == "iptw") {
    partial <- if (is.null(stage$terms$partial_treatment)) tailor else context$design("partial_treatment")
    check_partial_treatment(stage$terms, names(context$data), context$j)
    built$input$partial_treatment <- pad_columns(partial$columns, stage$eligible)
  }
  if (options$reduction == "integrate") {
    setup <- if (options$density == "marginal") marginal_rule else grouped_rule
    averaging <- setup(tailor, stage, context, options)
    built$input$reduction <- averaging$input
    built$stage$rule <- averaging$rule
  }
  built
}

check_tailor_in_blip <- function(terms, columns, j) {
  absent <- setdiff(intersect(term_symbols(terms$tailor), columns), term_symbols(terms$blip))
  if (length(absent) > 0) {
    warn_pats(
      "tailor",
      paste0(
        at(j, "tailor"), show_names(absent), " is not in `blip`, so the fit assumes that it does not modify the ",
        "effect, and only stands in for what does."
      ),
      "Add it to `blip`, unless that is meant."
    )
  }
}

# Tilting towards a model of other variables would change what is estimated.
check_partial_treatment <- function(terms, columns, j) {
  used <- if (!is.null(terms$partial_treatment)) intersect(term_symbols(terms$partial_treatment), columns)
  extra <- setdiff(used, term_symbols(terms$tailor))
  if (length(extra) > 0) {
    warn_pats(
      "partial_treatment",
      paste0(
        at(j, "partial_treatment"), "it uses ", show_names(extra),
        ", which `tailor` does not, so the partial blip can be biased."
      ),
      "Use only the tailoring variables there."
    )
  }
}

# dWOLS is doubly robust only if the treatment-free model spans the blip.
add_blip_terms <- function(built, options) {
  free <- built$input$treatment_free
  needed <- if (options$solver == "dwols") c(built$input$blip, if (options$reduction == "iptw") built$input$tailor)
  for (k in seq_along(needed)) {
    if (!identical(built$input$treatment_free[[names(needed)[k]]], needed[[k]])) {
      built$input$treatment_free <- c(built$input$treatment_free, needed[k])
    }
  }
  built$stage$added <- setdiff(seq_along(built$input$treatment_free), seq_along(free))
  built
}

known_propensity <- function(propensity, eligible, rows, j) {
  if (!is.null(eligible)) {
    propensity[!eligible] <- 0.5
  }
  outside <- which(propensity <= 0 | propensity >= 1)
  if (length(outside) > 0) {
    stop_pats(
      "propensity",
      paste0(
        at(j, "propensity"), "it must lie strictly between 0 and 1, but is ", propensity[outside[1]],
        " in row ", rows[outside[1]], "."
      ),
      "Give the probability of the non-reference treatment. Use `eligible` for patients who had no choice."
    )
  }
  list(propensity)
}

# The core takes a value for every patient, and zero where there is no decision.
pad <- function(x, eligible, fill = 0) {
  if (is.null(eligible)) x else replace(rep(fill, length(eligible)), eligible, x)
}

pad_columns <- function(columns, eligible) {
  lapply(columns, pad, eligible)
}

# The values of the patients who have a decision at a stage.
at_stage <- function(x, stage) {
  take_rows(x, stage$eligible)
}
