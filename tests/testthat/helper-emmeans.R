# The first, middle and last points of emmeans' grid have the effect and the Wald interval of pats_effects().
expect_grid_effects <- function(fit, stage = 1, ...) {
  grid <- emmeans::ref_grid(fit, stage = stage, ...)
  table <- as.data.frame(confint(grid))
  own <- check_fit(fit)$stages[[stage]]
  for (i in unique(c(1, ceiling(nrow(table) / 2), nrow(table)))) {
    point <- grid@grid[i, ]
    treatment <- as.vector(point[[own$name]] %||% own$levels[2])
    contrast <- c(treatment, as.vector(decode_treatment(own, 0)))
    expected <- if (is.null(point$leaf)) {
      pats_effects(fit, point, stage, type = "wald", contrast = contrast)
    } else {
      leaves <- pats_effects(fit, NULL, stage, type = "wald", contrast = contrast)
      leaves[leaves$leaf == point$leaf, ]
    }
    expected <- unlist(expected[c("estimate", "std.error", "conf.low", "conf.high")])
    testthat::expect_equal(unlist(table[i, ncol(table) - c(4, 3, 1, 0)]), expected, ignore_attr = TRUE)
  }
}
