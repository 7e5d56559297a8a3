# Builds each stage of a fit from a decision of the study: its description, and the columns that the core reads.

# For each decision, a list of the `stage` (see new_stage()) and its `input` (see new_stage_input()).
build_stages <- function(study, options) {
  built <- stages <- list()
  unit <- thin_units(study, cluster_numbers(study))$unit
  ones <- rep(1, length(study$rows))
  for (j in seq_along(study$decisions)) {
    built[[j]] <- build_stage(study, j, options, treatment_codings(stages), unit, ones)
    stages[[j]] <- built[[j]]$stage
  }
  thresholds <- read_thresholds(options$threshold %||% 0, stages, study$stage_names)
  for (j in seq_along(built)) {
    built[[j]]$input$threshold <- thresholds[[j]]
  }
  built
}

# `codings` holds the levels of the earlier stages' treatments, and `unit` is each row's unit from thin_units(). The
# stages share the intercept column `ones`.
build_stage <- function(study, j, options, codings, unit, ones) {
  decision <- study$decisions[[j]]
  eligible <- if (!all(decision$eligible)) decision$eligible
  positions <- eligible_index(study, j, eligible)
  rows <- take_rows(long_rows(study), positions)
  data <- lapply(study$columns, take_rows, positions)
  treatment <- take_rows(decision$treatment$value, eligible)
  if (length(rows) == 0) {
    stop_pats("empty", locate(at(j, "eligible"), "no patient is eligible."), skip_advice(study))
  }
  check_finite(treatment, decision$treatment$name, at(j, "treatment"), rows)
  stage <- describe_treatment(decision$treatment, treatment, j, eligible, decision$terms)
  present <- c(
    stage_features(stage), tree_features(decision$tree), if (!is.null(decision$propensity)) "propensity"
  )
  if (!is.null(present)) {
    check_compatible(c(study_features(study, options), present), j, stage)
  }
  design <- design_maker(decision$terms, data, rows, j, codings, take_rows(ones, eligible))

  blip <- check_has_terms(design("blip"), at(j, "blip"))
  probabilities <- if (!is.null(decision$propensity)) {
    read_known_propensity(stage, named_propensity(decision, stage), rows, j)
  }
  input <- new_stage_input(
    stage, treatment_input(stage), paste0(basis_labels(stage), coefficient_suffix(study, j)),
    encode_treatment(stage, treatment), probabilities,
    if (is.null(probabilities)) design("treatment")$columns, design("treatment_free")$columns, blip$columns
  )
  # If the core cannot solve a dose's stage, the error may name the rows that have nearly all the weight.
  input$rows <- if (!is.null(decision$treatment$dose)) rows
  stage$blip_recipe <- blip$recipe
  stage$rule <- new_rule("linear", blip$recipe)
  curved <- if (!is.null(decision$terms$curvature)) {
    names(check_has_terms(design("curvature"), at(j, "curvature"))$columns)
  }
  input$curvature <- curvature_input(input, curved, j)
  built <- list(stage = stage, input = input, reported = blip)
  if (options$reduction != "ats") {
    context <- list(data = data, rows = rows, weights = take_rows(study$weights, eligible), design = design, j = j)
    built <- add_tailoring(
      built,
      c(context, list(tree = decision$tree, held = take_rows(study[["held"]], eligible))),
      options
    )
  }
  jointly <- built$stage$rule$type == "empirical"
  arms <- treatment_arm(stage, at_stage(input$received, stage))
  built$stage$thin <- thin_profiles(
    built$reported, arms, stage$levels %||% "any dose", informative_rows(study, eligible), jointly,
    take_rows(unit, eligible)
  )
  add_blip_terms(built[c("stage", "input")], options)
}

# Which of a stage's patients inform its effects: those whose outcome was observed and, if some were held out of a
# tree's search, who are among them. NULL stands for all.
informative_rows <- function(study, eligible) {
  informative <- if (is.null(study[["held"]])) study$observed else study$held * study$observed %||% 1
  if (!is.null(informative)) take_rows(informative, eligible) == 1
}

# Returns a function that gives the design of a stage's model by its name. Models with the same terms share their
# columns, so the core works on those only once.
design_maker <- function(terms, data, rows, j, codings, ones) {
  designs <- list()
  function(name) {
    for (existing in designs) {
      if (same_terms(existing$recipe$terms, terms[[name]])) {
        return(existing)
      }
    }
    checked <- unlist(lapply(unname(designs), `[[`, "frame"), recursive = FALSE)
    designs[[name]] <<- new_design(terms[[name]], data, rows, at(j, name), codings, ones, checked)
  }
}

same_terms <- function(a, b) {
  if (identical(a, b) || !identical(attr(a, "variables"), attr(b, "variables"))) {
    return(identical(a, b))
  }
  form <- c("factors", "intercept")
  referents <- function(terms) if (!identical(environment(terms), baseenv())) as.list(environment(terms), sorted = TRUE)
  identical(attributes(a)[form], attributes(b)[form]) && identical(referents(a), referents(b))
}

# dWOLS is doubly robust only if the treatment-free model spans the blip.
add_blip_terms <- function(built, options) {
  original <- built$input$treatment_free
  needed <- if (options$solver == "dwols") c(built$input$blip, if (options$reduction == "iptw") built$input$tailor)
  for (k in seq_along(needed)) {
    if (!identical(built$input$treatment_free[[names(needed)[k]]], needed[[k]])) {
      built$input$treatment_free <- c(built$input$treatment_free, needed[k])
    }
  }
  built$stage$added <- length(original) + seq_len(length(built$input$treatment_free) - length(original))
  built
}

#' @export
treatment_input.pats_arms <- function(stage) {
  list(arms = length(stage$levels))
}

#' @export
treatment_input.pats_binary <- function(stage) {
  list()
}

#' @export
treatment_input.pats_dose <- function(stage) {
  c(list(range = coded_range(stage)), truncate = stage$truncate)
}
