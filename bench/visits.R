# A rule that the visits share: against plain R, and as the rows grow.

source("bench/common.R")
options(pats.threads = 2)

# As an analyst writes it, for rows in order.
plain_fit <- function(w, d = w$data) {
  weights <- abs(d$A - fitted(glm(w$treatment, binomial, d)))
  blip <- model.matrix(w$blip, d)
  tailor <- model.matrix(w$tailor, d)
  x <- cbind(model.matrix(w$treatment_free, d), d$A * blip)
  z <- weights * x
  own <- tail(seq_len(ncol(x)), ncol(blip))
  decision <- d$A
  tried <- list()
  while (!any(vapply(tried, identical, logical(1), decision))) {
    tried <- c(tried, list(decision))
    later <- apply((decision - d$A) * blip, 2, function(gain) ave(gain, d$id, FUN = function(g) sum(g) - cumsum(g)))
    x[, own] <- d$A * blip - later
    partial <- lm.fit(tailor, blip %*% solve(crossprod(z, x), crossprod(z, d$Y))[own])
    decision <- as.integer(partial$fitted.values > 0)
  }
  partial$coefficients
}

set.seed(2026)
large <- visits_workload(30000, 20)
small <- visits_workload(500)
fit <- fit_shared(small)
stopifnot(max(abs(coef(fit) - plain_fit(small))) < 1e-6)
rows <- split(seq_len(nrow(small$data)), small$data$id)
resample <- function() {
  drawn <- sample(rows, replace = TRUE)
  replace(small$data[unlist(drawn), ], "id", list(rep(seq_along(drawn), lengths(drawn))))
}
times <- matrix(medians(list(
  function() seconds(plain_fit(large)), function() seconds(for (b in 1:5) plain_fit(small, resample())) / 5,
  function() seconds(fit_shared(large)), function() seconds(pats_bootstrap(fit, 2000, seed = 1)) / 2000
), 3), 2)
speed <- data.frame(job = c("a fit of many_visits(30000, 20)", "a refit of many_visits(500)"), 1e3 * times)
speed$ratio <- times[, 1] / times[, 2]
show_table("A shared rule, in milliseconds", setNames(speed, c("job", "plain R", "pats", "ratio")))
target(speed$ratio >= c(10, 100), "a fit is 10 times as fast as plain R, and a refit 100 times")

# A patient has three quarters of the most visits, on average.
growth <- in_processes(data.frame(job = "shared", n = c(22222, 222222, 22222), B = c(12, 12, 120)))
growth <- cbind(growth[2:5], rows = c(2e5, 2e6, 2e6))
show_table("A shared fit as patients, or visits, grow", setNames(growth, replace(names(growth), 2, "most visits")))
ratios <- sweep(as.matrix(growth[-1, c("seconds", "megabytes")]), 2, unlist(growth[1, c("seconds", "megabytes")]), "/")
show_table("Relative to the first", data.frame(growing = c("patients", "visits"), ratios))
target(ratios <= 13, "ten times the rows cost at most 13 times the time and memory")
finish()
