# What a bootstrap refit costs beyond the paper's: arms and doses.

source("bench/common.R")

# `continuous`, with both treatments drawn again from the same log odds.
redrawn <- function(draw) {
  w <- workload("continuous")
  w$data$A1 <- draw(with(w$data, -1 + X11 + X12))
  w$data$A2 <- draw(with(w$data, -1 + X21 + X22))
  w
}
arms <- redrawn(function(x) factor(max.col(cbind(0, x, x / 2) - log(rexp(3 * length(x))))))
doses <- redrawn(function(x) rnorm(length(x), 5 + x / 4))
doses$treatment <- lapply(doses$treatment, update, dose(.) ~ .)

job <- function(w, ...) bootstrap_job("continuous", fit_workload(w, ..., pseudo_outcome = "consistent"))
times <- medians(list(binary = job(workload("continuous")), arms = job(arms), dose = job(doses)))
costs <- times[-1] / times[["binary"]]
show_table("A refit on data like `continuous`, relative to binary CE dWOLS", data.frame(t(costs)))
target(costs[["arms"]] <= 4, "three arms cost at most 4 times as much")
target(costs[["dose"]] <= 2, "a dose costs at most twice as much")
finish()
