# Makes prediction.json: survfit's curves and R's concordance for fixed coefficients, on the cohorts of cox.json.
# From the project's root: Rscript tests/oracles/prediction.R
suppressMessages({library(survival); library(jsonlite)})
cohorts <- read_json("tests/oracles/cox.json", simplifyVector = TRUE)
exact <- coxph.control(iter.max = 0, timefix = FALSE)

one <- function(d) {
  coef <- seq(0.5, -0.4, length.out = ncol(d$x))
  frame <- data.frame(time = d$time, event = d$event, entry = d$entry, w = d$weights, layer = d$strata)
  frame$x <- d$x
  frame$risk <- round(as.vector(d$x %*% coef), 1)
  times <- signif(quantile(d$time, c(0.2, 0.4, 0.6), names = FALSE), 1)
  curves <- function(fit) sapply(1:3, function(k) summary(survfit(fit, frame[k, ]), times = times, extend = TRUE)$surv)
  harrell <- function(formula, ...) concordance(formula, frame, reverse = TRUE, timefix = FALSE, ...)$concordance
  list(
    coef = coef, times = times, risk = frame$risk,
    survival = list(
      plain = t(curves(coxph(Surv(time, event) ~ x, frame, init = coef, control = exact))),
      all = t(curves(coxph(Surv(entry, time, event) ~ x + strata(layer), frame, weights = w, init = coef, control = exact)))),
    harrell = list(
      plain = harrell(Surv(time, event) ~ risk),
      all = concordance(Surv(entry, time, event) ~ risk + strata(layer), frame, weights = w, reverse = TRUE, timefix = FALSE)$concordance))
}

made <- lapply(cohorts[c("untied", "tied")], one)
made$made_with <- paste("survival", packageVersion("survival"))
write_json(made, "tests/oracles/prediction.json", digits = 10, auto_unbox = TRUE)
