# Runs bootstrap resamples in the core, in this process or on the workers of the future package.

check_bootstrap_size <- function(fit, replicates, columns, inner, threads) {
  rows <- row_count(fit)
  stages <- length(fit$stages)
  widest <- max(vapply(seq_len(stages), function(j) {
    width <- function(model) length(model_columns(fit, j, model))
    max(width("treatment"), width("treatment_free") + width("blip"))
  }, numeric(1)))
  lanes <- if (rows > 250000) 1 else 8
  workspace <- lanes * (rows * (9 + 6 * stages) + 3 * stages * widest^2) + as.numeric(inner) * length(fit$coefficients)
  # The factor of 4 allows for the copies made as the replicates leave the core and are reshaped and split.
  check_memory(
    8 * (4 * as.numeric(replicates) * columns + threads * workspace),
    paste0("A bootstrap of ", show_count(replicates, "replicate"), " on ", show_count(threads, "thread")),
    "Ask for fewer replicates or fewer `threads`."
  )
}

# The core's results for a core_run(), with a row for each resample. `label` names the progress bar.
run_bootstrap <- function(fit, run, execution, label) {
  report <- progress_reporter(execution$progress, label, run$to * as.numeric(run$inner %||% 1))
  if (!execution$future) {
    run$threads <- execution$threads
    return(core_bootstrap(fit, run, report))
  }
  # About four blocks for each worker balance the load without sending the data too often.
  edges <- unique(round(seq(0, run$to, length.out = 1 + min(4 * future::nbrOfWorkers(), 200))))
  blocks <- vector("list", length(edges) - 1)
  run_futures(
    length(blocks),
    arguments = function(i) {
      list(for_worker(fit), utils::modifyList(run, list(from = edges[i], to = edges[i + 1])), execution$threads)
    },
    work = "bootstrap_block",
    finish = function(i, rows) {
      blocks[[i]] <<- rows
      report(sum(vapply(blocks, NROW, numeric(1))) * (run$inner %||% 1))
    },
    kept = function() {
      list(finished = do.call(rbind, blocks), remedy = "The error's `finished` field holds the finished rows.")
    }
  )
  do.call(rbind, blocks)
}

bootstrap_block <- function(fit, run, threads) {
  run$threads <- worker_threads(threads)
  core_bootstrap(fit, run)
}

# For each stage, the replicates of its rule's parameters. In the core's `rows` they follow the coefficients.
rule_replicates <- function(fit, rows) {
  lengths <- vapply(fit$stages, function(stage) stage$rule$length, numeric(1))
  ends <- length(fit$coefficients) + cumsum(lengths)
  Map(function(last, length) rows[, last - length + seq_len(length), drop = FALSE], ends, lengths)
}
