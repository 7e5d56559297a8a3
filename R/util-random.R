# Seeds, and random streams that leave the user's own alone.

read_seed <- function(seed) {
  if (is.null(seed)) sample.int(.Machine$integer.max, 1) else check_whole(seed, "seed", -.Machine$integer.max)
}

# A function that runs code on a random stream of its own, going on from where
# it last stopped, and leaves the user's stream as it was.
private_stream <- function(seed) {
  force(seed)
  state <- NULL
  function(code) {
    global <- globalenv()
    users <- global$.Random.seed
    # With no seed yet, the kind of generator is all that there is to put back.
    kinds <- if (is.null(users)) RNGkind()
    on.exit({
      state <<- global$.Random.seed
      if (is.null(users)) {
        suppressWarnings(do.call(RNGkind, as.list(kinds)))
        rm(".Random.seed", envir = global)
      } else {
        global$.Random.seed <- users
      }
    })
    if (is.null(state)) set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection") else global$.Random.seed <- state
    code
  }
}

# A function that gives a new seed each time that it is called, all of them determined by `seed`.
seed_source <- function(seed) {
  stream <- private_stream(seed)
  function() stream(sample.int(.Machine$integer.max, 1))
}
