# Studies with a row for each visit, and a shared fit in plain R.

# Patients leave after a visit by its `lab` and treatment, and then have no outcome. The truth is many_visits()'s.
leaving_visits <- function(d, most = max(d$visit)) {
  leaves <- rbinom(nrow(d), 1, plogis(-log(2.5 * most) + 0.7 * d$lab - 0.5 * d$A))
  d$Y[ave(leaves, d$id, FUN = sum) > 0] <- NA
  d[ave(leaves, d$id, FUN = cumsum) - leaves == 0, ]
}

# The chance of living to the end from each of four visits on, in dying_visits(), by a rule whose mean blip is `gain`.
living_on <- function(gain = 0.08 / 3) {
  best <- rev(Reduce(function(later, j) 0.78 * later + 0.08 / 3, 1:4, 1, accumulate = TRUE))
  rev(cumprod(c(1, rev(0.78 + gain / best[-1]))))
}

# Up to four visits, a unit of time apart. At each, the treatment adds 0.02 + 0.04 symptom + 0.04 lab to the chance of
# living to time 4, or 0.02 + 0.06 symptom. `lost` is the rate of censoring, which follows `lab` and the treatment.
dying_visits <- function(n, most = 4, lost = 0.06) {
  d <- data.frame(id = rep(seq_len(n), each = most), visit = seq_len(most), start = seq_len(most) - 1)
  d$symptom <- runif(nrow(d), -1, 1)
  d$lab <- 0.5 * d$symptom + runif(nrow(d), -0.5, 0.5)
  d$A <- rbinom(nrow(d), 1, plogis(d$lab))
  blip <- 0.02 + 0.04 * d$symptom + 0.04 * d$lab
  dies <- runif(nrow(d)) < 0.22 - 0.03 * d$lab - d$A * blip / living_on()[d$visit + 1]
  end <- ifelse(dies, runif(nrow(d)), 1)
  censored <- rexp(nrow(d)) / (lost * exp(0.8 * d$lab - 0.4 * d$A))
  d <- transform(d, stop = start + pmin(end, censored), event = +(dies & end < censored))
  ends <- +(dies | censored < 1)
  d[ave(ends, d$id, FUN = cumsum) - ends == 0, ]
}

# The coefficients of a shared fit of rows in order, by glm() and solve(). `weights` are those of the
# outcome's equations, and `earlier` those of the reduction. With `decide = FALSE` nobody is treated later.
plain_shared <- function(d, model, solver = "dwols", weights = 1, earlier = 1, decide = TRUE) {
  design <- function(formula) model.matrix(formula[c(1, length(formula))], d)
  p <- glm.fit(design(model$treatment), d$A, family = binomial(), control = list(epsilon = 1e-13))$fitted.values
  free <- design(model$treatment_free)
  blip <- design(model$blip)
  tailor <- design(model$tailor %||% model$blip)
  x <- cbind(free, d$A * blip)
  z <- weights * if (solver == "dwols") abs(d$A - p) * x else cbind(free, (d$A - p) * blip)
  own <- ncol(free) + seq_len(ncol(blip))
  last <- cumsum(rle(d$id)$lengths)[match(d$id, unique(d$id))]
  decision <- as.double(d$A * decide)
  tried <- list()
  while (!any(vapply(tried, identical, logical(1), decision))) {
    tried <- c(tried, list(decision))
    totals <- apply((decision - d$A) * blip, 2, cumsum)
    x[, own] <- d$A * blip - (totals[last, , drop = FALSE] - totals)
    psi <- solve(crossprod(z, x), crossprod(z, replace(d$Y, is.na(d$Y), 0)))[own]
    partial <- lm.wfit(tailor, drop(blip %*% psi), rep_len(earlier, nrow(d)))$coefficients
    decision <- as.double(tailor %*% partial > 0) * decide
  }
  unname(partial)
}

# A daily diary in which yesterday's treatment makes today's more likely. The blip on the day's own outcome is
# 0.1 + 0.3 s, and yesterday's treatment adds `delayed` to it. It gives the arguments of pats().
diary <- function(n = 150, days = 20, delayed = 0) {
  treated <- numeric(n)
  usual <- rnorm(n, 0, 0.5)
  rows <- lapply(seq_len(days), function(day) {
    d <- data.frame(id = seq_len(n), visit = day, s = rnorm(n), x = rnorm(n), before = treated)
    d$A <- treated <<- rbinom(n, 1, plogis(-1 + 2 * d$before + 0.5 * d$x))
    d$y <- usual + 0.5 * d$x + d$A * (0.1 + 0.3 * d$s) + delayed * d$before + rnorm(n)
    d
  })
  history <- ~ s + x + previous(A)
  list(
    outcome = ~y, treatment = update(history, A ~ .), treatment_free = history, blip = ~ s + x, tailor = ~s,
    data = do.call(rbind, rows), visits = by_visit(~id, ~visit, total = "each")
  )
}
