# Tests the shapes that were claimed for some features of a cohort, each in the Cox model of all the features.
# The folder holds columns.csv, outcome.csv and claims.json. A claim has a shape, and the numbers of its columns.
suppressMessages({library(survival); library(splines); library(jsonlite)})
folder <- commandArgs(TRUE)[1]
x <- as.matrix(read.csv(file.path(folder, "columns.csv")))
outcome <- read.csv(file.path(folder, "outcome.csv"))
y <- Surv(outcome$time, outcome$event)
claims <- read_json(file.path(folder, "claims.json"))

fit <- function(columns) suppressWarnings(if (ncol(columns)) coxph(y ~ columns) else coxph(y ~ 1))
freedom <- function(model) sum(!is.na(coef(model)))
likelihood_ratio <- function(smaller, larger) {
  gain <- 2 * (tail(larger$loglik, 1) - tail(smaller$loglik, 1))
  pchisq(gain, max(freedom(larger) - freedom(smaller), 1), lower.tail = FALSE)
}
normal_scores <- function(columns) apply(columns, 2, function(column) qnorm(rank(column) / (length(column) + 1)))

# A natural spline of four degrees of freedom, with knots at the quartiles of the values or, with many ties, of the
# distinct values.
spline_of <- function(column) {
  knots <- quantile(column, 1:3 / 4)
  if (anyDuplicated(c(range(column), knots))) knots <- quantile(unique(column), 1:3 / 4)
  ns(column, knots = knots)
}

whole <- fit(x)
p_value <- function(shape, own) {
  mine <- x[, own, drop = FALSE]
  others <- x[, -own, drop = FALSE]
  switch(shape,
    # On its own scale or its normal scores, as a skewed feature's trend is sought on those; by Bonferroni's rule.
    trend = {
      without <- fit(others)
      ranked <- fit(cbind(others, normal_scores(mine)))
      min(1, 2 * likelihood_ratio(without, whole), 2 * likelihood_ratio(without, ranked))
    },
    curve = likelihood_ratio(whole, fit(cbind(x, do.call(cbind, lapply(own, function(j) spline_of(x[, j])))))),
    time = {
      kept <- others[, !is.na(coef(whole))[-own], drop = FALSE]
      cox.zph(if (ncol(kept)) coxph(y ~ mine + kept) else coxph(y ~ mine))$table["mine", "p"]
    },
    # The best of its products with each other column, by Bonferroni's rule.
    interaction = {
      partners <- normal_scores(others)
      each <- apply(partners, 2, function(partner) likelihood_ratio(whole, fit(cbind(x, normal_scores(mine) * partner))))
      min(1, length(each) * min(each))
    }
  )
}

checked <- vapply(claims, function(claim) {
  tryCatch(suppressWarnings(p_value(claim$shape, unlist(claim$columns))), error = function(failure) NA_real_)
}, numeric(1))
cat(toJSON(checked, digits = NA, na = "null"), "\n")
