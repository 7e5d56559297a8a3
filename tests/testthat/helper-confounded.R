# A process whose confounder `U` may be hidden. All its covariates are binary, so every truth is a finite sum.

confounded_chance <- function(d, sway) stats::plogis(-0.2 + 0.3 * d$X + 0.6 * d$Z + sway * (d$U - 0.5))

confounded_mean <- function(d, a) d$Z + 0.5 * d$X + d$U + a * (-0.2 + 0.6 * d$X + 0.2 * d$Z)

draw_confounded <- function(n, sway = 1) {
  d <- data.frame(X = rbinom(n, 1, 0.5), Z = rbinom(n, 1, 0.5), U = rbinom(n, 1, 0.5))
  d$A <- rbinom(n, 1, confounded_chance(d, sway))
  d$Y <- confounded_mean(d, d$A) + rnorm(n)
  d
}

# Among the patients whose X is one of `x`: the `effect`, the `bias` from hiding U, its two shares, and the `scale`.
confounded_truth <- function(x, sway = 1) {
  d <- expand.grid(X = 0:1, Z = 0:1, U = 0:1, A = 0:1)
  long <- abs(1 - d$A - confounded_chance(d, sway))
  mass <- long / 8
  short <- stats::ave(long, d$X, d$Z, d$A)
  mean <- confounded_mean(d, d$A)
  lost <- mean - stats::ave(long * mean, d$X, d$Z, d$A) / short
  signed <- (d$X %in% x) * (2 * d$A - 1) * 2 / length(x)
  variance <- 1 + sum(mass * lost^2)
  effect <- sum(mass * signed / long * mean)
  list(
    effect = effect, bias = sum(mass * signed / short * mean) - effect, cy = 1 - 1 / variance,
    cd = 1 - sum(mass * (signed / short)^2) / sum(mass * (signed / long)^2),
    scale = sqrt(variance * sum(mass * (signed / short)^2))
  )
}
