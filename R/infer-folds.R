# Splits the patients into folds.

# Each row's fold. With `stratify`, patients are assigned to the folds in turn, in random order within each treatment
# history. Clusters are assigned whole, stratified by their rounded mean treatment at each stage.
draw_folds <- function(fit, folds, seed, stratify = NULL) {
  units <- unit_count(fit)
  folds <- check_whole(folds %||% min(10, units), "folds", 2, units)
  stratify <- check_flag(stratify %||% fit$defaults$stratify %||% TRUE, "stratify")
  stream <- private_stream(read_seed(seed))
  if (stratify) {
    histories <- lapply(seq_along(fit$stages), function(j) {
      arm <- treatment_arm(fit$stages[[j]], received_codes(fit, j))
      if (is.null(cluster_index(fit))) arm else round(2 * tapply(arm, cluster_index(fit), mean))
    })
    fold <- integer(units)
    strata <- as.integer(group_numbers(histories, units))
    fold[order(strata, stream(sample.int(units)))] <- rep_len(seq_len(folds), units)
  } else {
    fold <- stream(sample(rep_len(seq_len(folds), units)))
  }
  as.double(if (is.null(cluster_index(fit))) fold else fold[cluster_index(fit) + 1])
}

# A list of `repeats` splits into folds. The first uses `seed` itself, and the others use seeds drawn from it.
draw_splits <- function(fit, folds, seed, stratify, repeats) {
  draw <- function(seed) value_folds(fit, folds, seed, stratify)
  first <- draw(seed)
  if (repeats == 1) {
    return(list(first))
  }
  others <- lapply(private_stream(read_seed(seed))(sample.int(.Machine$integer.max, repeats - 1)), draw)
  if (all(vapply(others, function(fold) identical(match(fold, fold), match(first, first)), logical(1)))) {
    warn_pats(
      "repeats", "`repeats` is ignored: every split has the same folds.",
      "Each patient or cluster is a fold, so the seed adds no noise."
    )
    others <- NULL
  }
  c(list(first), others)
}

stop_fold_fails <- function(error) {
  reword_error(
    error, paste("With one fold held out, the fit fails.", error$problem),
    c("With more `folds`, each fit uses more of the patients.", utils::tail(error$remedy, 1))
  )
}
