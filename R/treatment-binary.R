# A treatment of two values. It is two arms, with one number for a propensity.

binary_kind <- function() {
  utils::modifyList(arms_kind(), list(
    single = TRUE,
    describe = describe_binary,
    encode = function(stage, x) {
      levels <- as.vector(stage$levels)
      coded <- if (is.double(x)) identical(levels, c(0, 1)) else identical(levels, 0:1) && is_zero_one(x)
      if (coded) as.double(x) else match(x, stage$levels) - 1
    },
    input = function(stage) list(),
    labels = function(stage) stage$label,
    basis = function(stage, x) cbind(x, deparse.level = 0),
    best = function(stage, worth) as.numeric(worth > 0),
    unsure = function(stage, worth, within) within(worth, 1),
    doubt = function(fit, j) paste("the blip's interval contains", blip_bounds(fit, j)),
    varied = "of both treatments",
    known = known_binary,
    fitted = function(report, design) stats::plogis(linear_predictor(design, report$coefficients)),
    chance = function(model, x) 1 - abs(x - model$fitted),
    weights = function(model, x, balance) {
      if (balance == "overlap") abs(x - model$fitted) else 1 / (1 - abs(x - model$fitted))
    },
    words = binary_in_words,
    overlap_figure = binary_overlap_figure
  ))
}

# The reference is the smaller number, FALSE, or the first level.
describe_binary <- function(value, given, j) {
  levels <- unique(value)
  # sort() would take a fiftieth of a small fit.
  levels <- if (is.numeric(levels) && length(levels) == 2 && !anyNA(levels)) range(levels) else sort(levels)
  if (length(levels) < 2) {
    has <- if (length(levels) == 0) "no patient has it" else paste("it has 1 value:", show_values(levels))
    stop_pats(
      "treatment", locate(at(j, "treatment"), backticked(given$name), " must vary, but ", has, "."),
      "At least two treatments must occur."
    )
  }
  if (is.character(value) || is.factor(value)) {
    check_distinct_levels(as.character(levels), given$name, at(j, "treatment"))
  }
  report_text_reference(levels, given$name, j)
  list(levels = levels)
}

known_binary <- function(stage, p, rows, j) {
  if (is.matrix(p)) {
    return(known_arms(stage, p, rows, j))
  }
  check_probabilities(p, rows, j, "Give the probability of the non-reference treatment.")
  list(p)
}

binary_in_words <- function(fit, j, digits, cuts = TRUE) {
  option <- arm_labels(fit, j)
  margin <- drop(worth_of(fit, j, at_stage(fit$stages[[j]]$blip, fit$stages[[j]])))
  rule <- if (cuts) condition_in_words(fit, j, margin, margin > 0, digits)
  rule <- rule %||% inequality_in_words(fit, j, digits)
  c(
    paste0(option[2], " against the reference, ", option[1]),
    paste0(rule, " (", show_percent(mean(margin > 0)), " get ", option[2], ")")
  )
}

inequality_in_words <- function(fit, j, digits) {
  sums <- blips_in_words(fit, j, digits)
  bound <- blip_bounds(fit, j)
  if (!is.null(sums)) {
    return(paste("treat when", sums, if (fit$options$maximize) ">" else "<", bound))
  }
  side <- if (fit$options$maximize) "above" else "below"
  paste0("treat when the blip in ", listing(rule_variables(fit, j)), " is ", side, " ", bound, see_predict)
}

binary_overlap_figure <- function(fit, j) {
  stage <- fit$stages[[j]]
  arms <- arm_labels(fit, j)
  mirrored_figure(
    list(at_stage(stage$propensity, stage)), list(stage_received(fit, j) == 1), arms,
    x_label = paste("Probability of", arms[2]), subtitle = "Patients compare only where both treatments occur"
  )
}
