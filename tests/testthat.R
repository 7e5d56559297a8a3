library(testthat)
library(pats)

test_check("pats")
