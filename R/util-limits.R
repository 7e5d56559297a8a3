# Limits on size and memory, which are checked before anything large is made.

max_columns <- 2000

# Each split into folds, and each time on a survival curve, costs several fits.
max_repeats <- 10000
max_times <- 10000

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
