# Reads `threshold`: the smallest blip at which each treatment is recommended over the reference.

# For each stage, a number for each arm but the reference; NULL where all are zero.
read_thresholds <- function(threshold, stages, stage_aliases) {
  count <- length(stages)
  if (identical(threshold, 0)) {
    return(vector("list", count))
  }
  threshold <- threshold_by_stage(threshold, stages, stage_aliases)
  entries <- if (is.list(threshold)) threshold else if (count == 1) list(threshold) else as.list(threshold)
  entries <- if (!is.list(threshold) && length(threshold) == 1) rep(entries, length.out = count) else entries
  usable <- function(x) is.null(x) || (is.numeric(x) && length(x) > 0 && all(is.finite(x)))
  if (length(entries) != count || !all(vapply(entries, usable, logical(1)))) {
    stop_argument("threshold", "one number, or a vector or list with an entry for each stage", threshold)
  }
  Map(stage_threshold, entries, stages, seq_len(count))
}

# Puts `threshold` in the order of the stages. Its names are those of stages or, if there is one stage, may be arms.
threshold_by_stage <- function(threshold, stages, stage_aliases) {
  arms <- unlist(lapply(stages, function(stage) as.character(stage$levels)))
  if (length(stages) == 1 && any(names(threshold) %in% arms)) {
    return(unlist(threshold))
  }
  if (rlang::is_named(threshold) && all(names(threshold) %in% setdiff(arms, unlist(stage_aliases)))) {
    stop_pats(
      "argument", locate(at(NULL, "threshold"), "its names are treatments, and the fit has several stages."),
      "Give a list with an entry for each stage."
    )
  }
  in_stage_order(threshold, stage_aliases, "threshold")
}

stage_threshold <- function(threshold, stage, j) {
  if (all(threshold == 0)) {
    return(NULL)
  }
  check_compatible(c("threshold", stage_features(stage)), j)
  arms <- as.character(stage$levels[-1])
  if (!is.null(names(threshold)) && (length(arms) > 1 || any(names(threshold) %in% stage$levels))) {
    threshold <- if (setequal(names(threshold), arms)) threshold[match(arms, names(threshold))]
  }
  if (!length(threshold) %in% c(1, length(arms))) {
    stop_pats(
      "argument", locate(at(j, "threshold"), "it does not match the arms."),
      paste0("Give one number, or one for each of ", show_values(arms, most = Inf), ".")
    )
  }
  rep_len(as.double(threshold), length(arms))
}
