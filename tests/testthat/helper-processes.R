# Data-generating processes with known answers. The tests run quick forms of the
# simulations built on them, and the scripts in validation/ the long ones.

coin <- function(n, log_odds = 0) rbinom(n, 1, plogis(log_odds))

# How much a treatment raises the chance of a covariate with log odds -1 + 2 A.
lift <- plogis(1) - plogis(-1)

# The first treatment acts through X22, a later modifier that the rule leaves out.
mediated <- list(
  generator = function(n) {
    d <- data.frame(X11 = coin(n), X12 = coin(n), X21 = coin(n))
    d$A1 <- coin(n, -1 + d$X11 + d$X12)
    d$X22 <- coin(n, -1 + 2 * d$A1)
    d$A2 <- coin(n, -1 + d$X21 + d$X22)
    d$Y <- d$X11 + d$X12 + d$A1 * (-0.75 + 1.5 * d$X11 + 0.5 * d$X12) + d$A2 * (0.5 + d$X21 + 2 * d$X22) + rnorm(n)
    d
  },
  model = list(
    outcome = "Y", treatment = list(A1 ~ X11 + X12, A2 ~ X21 + X22),
    treatment_free = list(~ X11 + X12, ~ A1 * (X11 + X12) + X21 + X22),
    blip = list(~ X11 + X12, ~ X21 + X22), tailor = list(~X11, ~X21)
  ),
  truth = c(
    A1 = -0.5 + 2 * lift, "A1:X11" = 1.5,
    A2 = 0.5 + 2 * (plogis(-1) + lift * mean(plogis(c(-1, 0, 0, 1)))), "A2:X21" = 1
  )
)

# Two stages whose blips are all far from zero. `wrong` names the nuisance model
# that lacks an interaction.
regular_two_stage <- function(wrong) {
  list(
    generator = function(n) {
      propensity <- function(u, v) coin(n, -1 + u + v + (wrong == "treatment") * u * v)
      free <- function(u, v) u + v + (wrong == "treatment_free") * u * v
      d <- data.frame(X11 = coin(n), X12 = coin(n), X21 = coin(n))
      d$X22 <- coin(n, -0.5 + d$X21)
      d$A1 <- propensity(d$X11, d$X12)
      d$A2 <- propensity(d$X21, d$X22)
      d$Y <- free(d$X11, d$X12) + free(d$X21, d$X22) +
        d$A1 * (-1 + 2 * d$X11 + 0.5 * d$X12) + d$A2 * (-1.5 + 2 * d$X21 + d$X22) + rnorm(n)
      d
    },
    model = mediated$model,
    truth = c(A1 = -0.75, "A1:X11" = 2, A2 = -1.5 + plogis(-0.5), "A2:X21" = 2 + plogis(0.5) - plogis(-0.5)),
    full_truth = c(A1 = -1, "A1:X11" = 2, "A1:X12" = 0.5, A2 = -1.5, "A2:X21" = 2, "A2:X22" = 1)
  )
}

# The paper's one-stage scenarios 2 and 3, in the same form.
regular_one_stage <- function(wrong) {
  list(
    generator = function(n) pats_simulate(n, if (wrong == "treatment") 2 else 3),
    model = list(outcome = "Y", treatment = A ~ X1 + X2, treatment_free = ~ X1 + X2, blip = ~ X1 + X2, tailor = ~X1),
    truth = c(A = 1.25, "A:X1" = -1),
    full_truth = c(A = 0.5, "A:X1" = -1, "A:X2" = 1.5)
  )
}

# Each treatment moves the next stage's tailoring variable. Unless `regular`, the
# partial blips of stages 2 and 3 are exactly zero.
three_stages <- function(regular) {
  slope <- 2 * c(1, regular, regular)
  second <- regular * (-1 + lift)
  list(
    generator = function(n) {
      d <- data.frame(Y = rnorm(n))
      a <- 0.5
      for (j in 1:3) {
        u <- coin(n, -1 + 2 * a)
        v <- coin(n)
        a <- coin(n, -1 + u + v)
        d$Y <- d$Y + v + a * (slope[j] * (u - 0.5) + v - 0.5)
        d[paste0(c("U", "V", "A"), j)] <- list(u, v, a)
      }
      d
    },
    model = list(
      outcome = "Y", treatment = list(A1 ~ U1 + V1, A2 ~ U2 + V2, A3 ~ U3 + V3),
      treatment_free = list(~ U1 + V1, ~ U2 + V2 + V1 + A1, ~ U3 + V3 + V1 + V2 + A1 + A2),
      blip = list(~ U1 + V1, ~ U2 + V2, ~ U3 + V3), tailor = list(~U1, ~U2, ~U3)
    ),
    truth = c(
      A1 = -1 + lift * (second + slope[2]), "A1:U1" = 2, A2 = second, "A2:U2" = slope[2],
      A3 = -slope[3] / 2, "A3:U3" = slope[3]
    )
  )
}

# Clinics differ in how often they treat, in their outcomes and in the effect.
clustered <- list(
  generator = function(n) {
    clinic <- rep(seq_len(n / 10), each = 10)
    shared <- function(sd) rnorm(n / 10, sd = sd)[clinic]
    d <- data.frame(clinic = clinic, X1 = coin(n / 10)[clinic], X2 = coin(n))
    d$A <- coin(n, -0.5 + d$X1 + 0.5 * d$X2 + shared(1))
    d$Y <- d$X2 + shared(1) + d$A * (0.5 - d$X1 + 1.5 * d$X2 + shared(1)) + rnorm(n)
    d
  },
  model = regular_one_stage("treatment")$model,
  truth = regular_one_stage("treatment")$truth
)

# Patients enter evenly over a study of `years`, whose end censors them.
end_of_study <- function(n, years, distribution) {
  d <- data.frame(X1 = coin(n), X2 = coin(n), Z = rnorm(n))
  d$A <- coin(n, -0.5 + d$X1 + 0.5 * d$X2 + 0.3 * d$Z)
  error <- if (distribution == "weibull") log(rexp(n)) else rnorm(n)
  d$survival <- exp(0.5 + 0.2 * d$X1 + 0.3 * d$X2 + 0.2 * d$Z + d$A * (0.3 - 0.6 * d$X1 + 0.4 * d$X2) + 0.6 * error)
  follow_up <- runif(n, 0, years)
  d$time <- pmin(d$survival, follow_up)
  d$event <- as.numeric(d$survival <= follow_up)
  d
}
end_of_study_truth <- c(A = 0.5, "A:X1" = -0.6)

fit_end_of_study <- function(d, censoring, outcome = ~ survival::Surv(time, event), ...) {
  pats(outcome, A ~ X1 + X2 + Z, ~ X1 + X2 + Z, ~ X1 + X2, ~X1, d, censoring = censoring, ...)
}

# Ten normal candidates, of which the first `effects` modify the treatment.
ten_modifiers <- function(n, effects, tailor = ~X1) {
  x <- matrix(rnorm(10 * n), n, dimnames = list(NULL, paste0("X", 1:10)))
  d <- data.frame(x, A = coin(n, 0.4 * x[, 1] - 0.4 * x[, 3]))
  d$Y <- 0.5 * x[, 1] + 0.5 * x[, 3] + d$A * drop(x[, seq_along(effects), drop = FALSE] %*% effects) + rnorm(n)
  all <- reformulate(colnames(x))
  pats_ce_dwols("Y", update(all, A ~ .), all, all, tailor, d)
}

# The strategies' true values, in the order of pats_value(), for ten_modifiers()
# with effects (1, 1): the mean of a normal's positive part is sd / sqrt(2 pi).
# The observed care's follows from Stein's lemma.
ten_modifier_values <- c(
  dnorm(0), sqrt(2) * dnorm(0), 0, 0,
  0.4 * integrate(function(z) dlogis(0.4 * sqrt(2) * z) * dnorm(z), -Inf, Inf)$value
)

# The same for `mediated`, whose best rules treat everyone at stage 2.
mediated_values <- local({
  g <- expand.grid(X11 = 0:1, X12 = 0:1, A1 = 0:1, X21 = 0:1, X22 = 0:1)
  value <- function(first, second) {
    chance <- dbinom(g$A1, 1, first) * dbinom(g$X22, 1, plogis(-1 + 2 * g$A1)) / 8
    sum(chance * (g$X11 + g$X12 + g$A1 * (-0.75 + 1.5 * g$X11 + 0.5 * g$X12) + second * (0.5 + g$X21 + 2 * g$X22)))
  }
  c(value(1, 1), value(1, 1), value(1, 1), value(0, 0), value(plogis(-1 + g$X11 + g$X12), plogis(-1 + g$X21 + g$X22)))
})

fit_process <- function(process, n, ...) {
  do.call(pats, c(process$model, list(data = process$generator(n), ...)))
}

study_process <- function(process, methods, ..., model = list(), truth = process$truth) {
  pats_study(
    methods, ..., generator = process$generator, truth = truth, model = replace(process$model, names(model), model)
  )
}

published_warns <- function(process, n) {
  warns(fit_process(process, n, pseudo_outcome = "published", variance = "sandwich"), "pats_warning_pseudo_outcome")
}

paper_two_stage <- list(
  generator = function(n) pats_simulate(n, stages = 2),
  model = list(
    outcome = "Y", treatment = list(A1 ~ X11 + X12, A2 ~ X21 + X22 + X11 + X12 + A1),
    treatment_free = list(~ X11 + X12, ~ A1 * (X11 + X12 + X21) + X22),
    blip = list(~ X11 + X12, ~ X21 + X22), tailor = list(~X11, ~X21)
  )
)

# The processes and cases under fixtures/, which share names with those above.
shared_processes <- function(folder = testthat::test_path("fixtures")) {
  processes <- new.env()
  for (name in c("processes", "small-samples", "hard-studies", "seam-studies", "tree-studies", "extension-cases")) {
    sys.source(file.path(folder, paste0(name, ".R")), processes)
  }
  processes
}

# Whether `code` gives a warning of that class. It stops there.
warns <- function(code, class) {
  inherits(rlang::catch_cnd(suppressWarnings(withCallingHandlers(code, warning = function(w) {
    if (inherits(w, class)) rlang::signal("", "found")
  })), "found"), "found")
}

# Nine generative models, adapted from Chakraborty, Laber and Zhao (Biometrics, 2013); model 4 may differ from theirs.
# Their variables are -1 or 1. The truths are the first stage's, for a 0/1 treatment.
chakraborty <- function(model) {
  gamma <- list(
    c(0, 0, 0, 0, 0, 0, 0), c(0, 0, 0, 0, 0.01, 0, 0), c(0, 0, -0.5, 0, 0.5, 0, 0.5), c(0, 0, -0.5, 0, 0.5, 0, 0.49),
    c(0, 0, -0.5, 0, 1, 0.5, 0.5), c(0, 0, -0.5, 0, 0.25, 0.5, 0.5), c(0, 0, -0.25, 0, 0.75, 0.5, 0.5),
    c(0, 0, 0, 0, 0.25, 0, 0.25), c(0, 0, 0, 0, 0.25, 0, 0.24)
  )[[model]]
  delta <- list(0.5, 0.5, 0.5, 0.5, c(1, 0), 0.1, 0.1, 0, 0)[[model]] * c(1, 1)
  first <- function(o1, a1) gamma[1] + gamma[2] * o1 + gamma[3] * a1 + gamma[4] * o1 * a1
  second <- function(o2, a1) gamma[5] + gamma[6] * o2 + gamma[7] * a1
  best <- function(o1, a1) {
    p <- plogis(delta[1] * o1 + delta[2] * a1)
    first(o1, a1) + p * abs(second(1, a1)) + (1 - p) * abs(second(-1, a1))
  }
  blip <- best(c(-1, 1), 1) - best(c(-1, 1), -1)
  list(
    generator = function(n) {
      d <- data.frame(O1 = 2 * coin(n) - 1, A1 = 2 * coin(n) - 1, A2 = 2 * coin(n) - 1)
      d$O2 <- 2 * coin(n, delta[1] * d$O1 + delta[2] * d$A1) - 1
      d$Y <- first(d$O1, d$A1) + d$A2 * second(d$O2, d$A1) + rnorm(n)
      d
    },
    model = list(
      outcome = "Y", treatment = list(A1 ~ 1, A2 ~ 1), treatment_free = list(~O1, ~ O1 * A1 + O2),
      blip = list(~O1, ~ O2 + A1), tailor = list(~O1, ~ O2 + A1), propensity = list(0.5, 0.5)
    ),
    truth = c(A1 = mean(blip), "A1:O1" = diff(blip) / 2)
  )
}

# The patients of draw_study_end(), censored as a model of the weights assumes.
suitably_censored <- function(d, model) {
  n <- nrow(d)
  if (model == "logistic") {
    d$event <- runif(n) < plogis(1 + 0.5 * d$Z)
    d$time <- d$time * ifelse(d$event, 1, runif(n))
    return(d)
  }
  end <- if (model == "weibull") rweibull(n, 1.2, 45 * exp(0.2 * d$Z)) else rlnorm(n, 3.4 + 0.2 * d$Z)
  d$event <- d$time <= end
  d$time <- pmin(d$time, end)
  d
}

# The second blip holds Z2^2, which `blip` lacks, and the first treatment moves Z2.
# The rule treats at stage 2 where X2 = 1, so A1 adds half of 0.25 * 0.5 there.
bent_two_stage <- list(
  generator = function(n) {
    d <- data.frame(X1 = coin(n), Z1 = runif(n, -1, 1), X2 = coin(n))
    d$A1 <- coin(n, 0.5 * d$X1 + d$Z1)
    d$Z2 <- runif(n, -2, 2) + 0.5 * d$A1
    d$A2 <- coin(n, -1 + 0.8 * d$Z2)
    d$Y <- d$Z1 + d$A1 * (d$X1 - 0.5 + d$Z1) + d$A2 * (-2 + 2.5 * d$X2 + 0.5 * d$Z2^2) + rnorm(n)
    d
  },
  model = list(
    outcome = "Y", treatment = list(A1 ~ X1 + Z1, A2 ~ Z2),
    treatment_free = list(~ X1 + Z1, ~ A1 * (X1 + Z1) + X2 + Z2), blip = list(~ X1 + Z1, ~ X2 + Z2),
    tailor = list(~X1, ~X2)
  ),
  truth = c(
    A1 = -0.5 + 0.0625, "A1:X1" = 1,
    A2 = -2 + 2 / 3 + 0.125 * (0.5 + integrate(function(z) plogis(0.5 + z) / 2, -1, 1)$value) / 2, "A2:X2" = 2.5
  )
)
