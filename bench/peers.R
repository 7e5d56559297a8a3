# One refit by each peer that is installed, in seconds; NA if it is not. The
# authors' function is a script, whose path PATS_AUTHORS_SCRIPT gives. Neither
# peer fits these censoring weights, so both are spared that part of the work.

seconds_per_refit <- function(w, refit, refits = 10) {
  resample <- function() w$data[sample.int(nrow(w$data), replace = TRUE), ]
  seconds(for (b in seq_len(refits)) suppressWarnings(refit(resample()))) / refits
}

# It has no partial blip, so this is its fully adaptive dWOLS.
dtrreg_seconds <- function(w) {
  if (!requireNamespace("DTRreg", quietly = TRUE)) {
    return(NA_real_)
  }
  seconds_per_refit(w, function(d) {
    suppressMessages(DTRreg::DTRreg(d$Y, w$blip, w$treatment, w$treatment_free, d, method = "dwols"))
  })
}

authors <- new.env()
if (nzchar(Sys.getenv("PATS_AUTHORS_SCRIPT"))) {
  suppressMessages(suppressWarnings(sys.source(Sys.getenv("PATS_AUTHORS_SCRIPT"), authors)))
}

authors_seconds <- function(w) {
  if (is.null(authors$PATS)) {
    return(NA_real_)
  }
  seconds_per_refit(w, function(d) {
    d$outcome <- d$Y
    authors$PATS(d$Y, w$tailor, w$blip, full.treat.mod = w$treatment, tf.mod = w$treatment_free, data = d)
  })
}
