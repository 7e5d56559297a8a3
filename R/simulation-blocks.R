# Runs a simulation study in blocks of data sets, in this process or on the workers of a future plan.

# A row for each block, in the order that their data are drawn. `before` counts the earlier data sets of the same study
# design (see new_study_design()). `designs` is the number of those designs.
plan_blocks <- function(designs, sizes, replications, block_size) {
  blocks <- expand.grid(first = seq(0, replications - 1, by = block_size), n = sizes, design = seq_len(designs))
  blocks$size <- pmin(block_size, replications - blocks$first)
  blocks$before <- blocks$first + replications * (match(blocks$n, sizes) - 1)
  blocks
}

open_checkpoint <- function(path) {
  if (is.null(path)) {
    return(NULL)
  }
  if (!rlang::is_string(path)) {
    stop_argument("checkpoint", "the path of a folder", path)
  }
  dir.create(path, showWarnings = FALSE, recursive = TRUE)
  if (!dir.exists(path) || file.access(path, 2) != 0) {
    stop_pats(
      "checkpoint", paste0("`checkpoint`: the folder ", show_values(path), " cannot be written to."), "Choose another."
    )
  }
  path
}

run_study_blocks <- function(blocks, designs, intervals, seed, checkpoint, execution) {
  streams <- lapply(designs, function(design) private_stream(seed))
  records <- vector("list", nrow(blocks))
  files <- character(nrow(blocks))
  report <- progress_reporter(execution$progress, "Data sets", sum(blocks$size))
  keep <- function(i, record) {
    records[[i]] <<- record
    report(sum(blocks$size[lengths(records) > 0]))
  }
  finish <- function(i, record) {
    if (!is.null(checkpoint)) {
      # Renaming is atomic, so an interruption cannot leave half a block.
      saveRDS(record, paste0(files[i], ".part"))
      file.rename(paste0(files[i], ".part"), files[i])
    }
    keep(i, record)
  }
  # The arguments of fit_block(), or NULL if the checkpoint has the block. A saved block's data are still drawn: that
  # advances the random number stream, and the data identify the block's file.
  arguments <- function(i) {
    task <- draw_block(blocks[i, ], designs[[blocks$design[i]]], streams[[blocks$design[i]]], intervals, seed)
    if (!is.null(checkpoint)) {
      files[i] <<- file.path(checkpoint, paste0("block-", block_key(task), ".rds"))
      saved <- if (file.exists(files[i])) tryCatch(readRDS(files[i]), error = function(e) NULL)
      if (!is.null(saved)) {
        keep(i, saved)
        return(NULL)
      }
    }
    list(task, execution$threads, execution$future)
  }
  partial_results <- function() {
    done <- lengths(records) > 0
    remedy <- if (is.null(checkpoint)) {
      "Set `checkpoint` to be able to resume an interrupted study."
    } else {
      "Run the same call again to resume from the checkpoint."
    }
    list(
      finished = if (any(done)) {
        suppressWarnings(summarise_study(records[done], blocks[done, ], designs, intervals$type))
      },
      remedy = c(
        paste0(sum(done), " of ", length(done), " blocks are finished; the error's `finished` field summarises them."),
        remedy
      )
    )
  }

  if (execution$future) {
    run_futures(nrow(blocks), arguments, "fit_block", finish, partial_results)
    return(records)
  }
  for (i in seq_len(nrow(blocks))) {
    block_arguments <- arguments(i)
    if (!is.null(block_arguments)) {
      finish(i, do.call(fit_block, block_arguments))
    }
  }
  records
}

draw_block <- function(block, design, stream, intervals, seed) {
  check_memory(8 * 10 * block$size * block$n, "A block of data sets", "Lower `block_size`.")
  data <- stream(lapply(rep(block$n, block$size), design$generator))
  if (!all(vapply(data, is.data.frame, logical(1)))) {
    stop_pats("argument", "`generator` must return a data frame.")
  }
  # The bootstraps' seeds are computed, not drawn, so that they use none of the data's random numbers.
  seeds <- (seed * 1000003 + block$before + seq_len(block$size)) %% .Machine$integer.max
  list(
    data = data, seeds = seeds, models = seal_call(design$models, names(data[[1]])), truth = design$truth,
    intervals = intervals
  )
}

# A hash of everything that a block's results depend on, which names its checkpoint file.
block_key <- function(task) {
  # A formula's constants and functions are part of its meaning.
  meaning <- function(x) {
    if (inherits(x, "formula")) {
      list(deparse(x), lapply(as.list(environment(x), sorted = TRUE), deparse))
    } else if (is.list(x)) {
      lapply(unclass(x), meaning)
    } else {
      deparse(x)
    }
  }
  task$models <- meaning(task$models)
  rlang::hash(list(task, as.character(utils::packageVersion("pats"))))
}

# For each method: `scores`, with a row from score_fit() for each data set, and the `errors` of those that failed.
fit_block <- function(task, threads, on_worker) {
  threads <- if (on_worker) worker_threads(threads) else threads
  defaults <- lapply(formals(pats)[-seq_len(match("...", names(formals(pats))))], eval)
  frames <- lapply(task$models, function(model) list2env(replace(defaults, names(model), model), parent = baseenv()))
  options <- Map(read_options, names(frames), frames)
  # Methods that read the same formulas share the work of reading the data.
  reads <- Map(
    function(model, options) list(deparse(model), options$reduction == "iptw" && !is.null(model$partial_treatment)),
    task$models, options
  )
  reader <- match(reads, reads)

  variance <- if (task$intervals$type %in% c("auto", "sandwich", "jackknife")) task$intervals$type

  rows <- quietly(Map(function(data, seed) {
    check_lease()
    studies <- list()
    lapply(seq_along(frames), function(k) {
      tryCatch(
        {
          if (length(studies) < reader[k] || is.null(studies[[reader[k]]])) {
            frames[[k]]$data <- data
            studies[[reader[k]]] <<- read_study(frames[[k]], options[[k]])
          }
          fit <- as_pats(solve_study(studies[[reader[k]]], options[[k]], variance))
          score_fit(check_fit(add_intervals(fit, task$intervals, seed, threads)), task$truth, task$intervals)
        },
        pats_error = function(e) if (inherits(e, mistakes_in_the_call)) stop(e) else conditionMessage(e)
      )
    })
  }, task$data, task$seeds))
  lapply(rlang::set_names(seq_along(frames), names(frames)), function(k) {
    results <- lapply(rows, `[[`, k)
    list(scores = do.call(rbind, Filter(is.numeric, results)), errors = unlist(Filter(is.character, results)))
  })
}

# Errors of these classes stop a study. Any other error of the package only marks that fit as failed.
mistakes_in_the_call <- paste0(
  "pats_error_", c("argument", "formula", "stages", "unknown_column", "leak", "no_variance", "internal")
)

add_intervals <- function(fit, intervals, seed, threads) {
  switch(intervals$type,
    bootstrap = pats_bootstrap(fit, intervals$outer, seed = seed, threads = threads, progress = FALSE),
    adaptive = pats_adaptive_bootstrap(
      fit, intervals$outer, intervals$inner,
      calibration = intervals$calibration, seed = seed, threads = threads, progress = FALSE
    ),
    fit
  )
}
