max_columns <- 2000

available_memory <- function() {
  limit <- getOption("pats.memory")
  if (!is.null(limit)) {
    return(if (is_number(limit)) limit else stop_argument("options(pats.memory)", "a number of bytes", limit))
  }
  system_memory("/")
}

# The least that the machine, the process's limits and its control groups leave.
system_memory <- function(root) {
  read <- function(...) {
    path <- file.path(root, ...)
    if (file.access(path, 4) == 0) readLines(path, warn = FALSE) else character()
  }
  # The number after a label; none where the file says "unlimited" or "max".
  number <- function(lines, label = "") {
    found <- grep(paste0("^", label, "[: \t]*[0-9]+"), lines, value = TRUE)
    as.numeric(sub("^[^0-9]*([0-9]+).*", "\\1", found))
  }
  limits <- read("proc/self/limits")
  status <- read("proc/self/status")
  left <- c(
    1024 * number(read("proc/meminfo"), "MemAvailable"),
    number(limits, "Max address space") - 1024 * number(status, "VmSize"),
    number(limits, "Max data size") - 1024 * number(status, "VmData")
  )
  for (line in grep("^[0-9]+:(memory)?:", read("proc/self/cgroup"), value = TRUE)) {
    files <- if (grepl(":memory:", line, fixed = TRUE)) {
      c("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_(in)?active_file")
    } else {
      c("sys/fs/cgroup", "memory.max", "memory.current", "(in)?active_file")
    }
    # A group's ancestors limit it too. Their file cache is given back on demand.
    for (group in Reduce(file.path, strsplit(sub("^[^/]*", "", line), "/")[[1]], accumulate = TRUE)) {
      own <- function(name) read(files[1], group, name)
      left <- c(left, number(own(files[2])) - number(own(files[3])) + sum(number(own("memory.stat"), files[4])))
    }
  }
  if (length(left) > 0) max(min(left), 0) else 16e9
}

show_bytes <- function(bytes) {
  paste(show_count(signif(bytes / 1e9, 2)), "GB")
}

check_memory <- function(bytes, what, remedy) {
  # Asking the system costs more than a small fit does.
  if (bytes < 1e8 && is.null(getOption("pats.memory"))) {
    return(invisible())
  }
  available <- available_memory()
  if (bytes > available) {
    stop_pats(
      "memory",
      paste0(
        what, " would need about ", show_bytes(bytes), " of memory, and ", show_bytes(available), " is available."
      ),
      c(remedy, "If more memory is available, set `options(pats.memory = )` in bytes.")
    )
  }
}

is_identifier <- function(distinct, rows) {
  distinct > 50 && 2 * distinct > rows
}

check_not_identifier <- function(x, name, where) {
  distinct <- length(unique(if (is.factor(x)) as.integer(x) else x))
  if (is_identifier(distinct, length(x))) {
    stop_pats(
      "identifier",
      locate(
        where, backticked(name), " has ", show_count(distinct, "level"), " among ",
        show_count(length(x), "patient"), ", so it looks like an identifier."
      ),
      "Take it out of the formula. If it marks groups of patients, pass it as `cluster`."
    )
  }
}

# Counts each term's columns from its variables, before the design is built.
term_widths <- function(terms, frame) {
  uses <- attr(terms, "factors")
  vapply(seq_along(attr(terms, "term.labels")), function(term) {
    used <- which(uses[, term] > 0)
    # A factor loses a level to the contrasts where `uses` is 1.
    prod(vapply(used, function(v) {
      if (is.factor(frame[[v]])) nlevels(frame[[v]]) - (uses[v, term] == 1) else NCOL(frame[[v]])
    }, numeric(1)))
  }, numeric(1))
}

check_design_size <- function(terms, frame, rows, where) {
  widths <- term_widths(terms, frame)
  columns <- 1 + sum(widths)
  remedy <- "Merge rare levels, or use fewer interactions."
  if (columns > max_columns) {
    stop_pats(
      "too_wide",
      locate(
        where, "the design would have ", show_count(columns, "column"), ", and the limit is ", show_count(max_columns),
        ". The widest term is ", backticked(attr(terms, "term.labels")[which.max(widths)]), "."
      ),
      remedy
    )
  }
  # The model matrix, its columns, and the core's orthonormal copy.
  check_memory(3 * 8 * columns * rows, locate(where, "the design"), remedy)
}

max_learnt_folds <- 1e5

# Every split keeps each patient's fold, and four numbers for each arm.
check_crossfit_size <- function(fit, folds, repeats) {
  remedy <- "Use fewer `repeats` or `folds`. Ten splits remove nine tenths of the variance that splitting adds."
  total <- as.numeric(repeats) * folds
  if (total > max_learnt_folds) {
    stop_pats(
      "argument",
      paste0(
        "`repeats` times `folds` is ", show_count(total), ", and the limit is ", show_count(max_learnt_folds),
        ": each of them trains every learner."
      ),
      remedy
    )
  }
  arms <- max(lengths(lapply(fit$stages, `[[`, "levels")))
  bytes <- as.numeric(repeats) * row_count(fit) * (8 * (2 + 4 * arms) + 4 * folds)
  check_memory(bytes, paste("Cross-fitting with", show_count(repeats, "split")), remedy)
}

# The designs, the target's averages, and their decompositions and influences.
check_target_size <- function(input, rows) {
  columns <- length(unlist(c(part_designs(input, "blip"), part_designs(input)), recursive = FALSE))
  check_memory(
    8 * rows * (10 + 6 * columns), locate(at(NULL, "target"), "averaging over ", show_count(rows, "row")),
    "Draw some of its rows at random, and pass them in `target_sample()`."
  )
}

check_bootstrap_size <- function(fit, replicates, columns, inner, threads) {
  rows <- row_count(fit)
  stages <- length(fit$stages)
  widest <- max(vapply(seq_len(stages), function(j) {
    width <- function(model) length(model_columns(fit, j, model))
    max(width("treatment"), width("treatment_free") + width("blip"))
  }, numeric(1)))
  lanes <- if (rows > 250000) 1 else 8
  workspace <- lanes * (rows * (9 + 6 * stages) + 3 * stages * widest^2) + as.numeric(inner) * length(fit$coefficients)
  # The replicates are copied from the core, reshaped and split.
  check_memory(
    8 * (4 * as.numeric(replicates) * columns + threads * workspace),
    paste0("A bootstrap of ", show_count(replicates, "replicate"), " on ", show_count(threads, "thread")),
    "Ask for fewer replicates or fewer `threads`."
  )
}
