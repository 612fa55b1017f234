# Makes survival.json: R's curves and tests on the cohorts of cox.json.
# From the project's root: Rscript tests/oracles/survival.R
suppressMessages({library(survival); library(jsonlite)})
cohorts <- read_json("tests/oracles/cox.json", simplifyVector = TRUE)
forms <- expand.grid(strata = c(FALSE, TRUE), entry = c(FALSE, TRUE), weights = c(FALSE, TRUE))

one <- function(d, form) {
  surv <- function(event) if (form$entry) Surv(d$entry, d$time, event) else Surv(d$time, event)
  frame <- data.frame(a = d$x[, 1], b = d$x[, 2], w = if (form$weights) d$weights else 1,
                      layer = if (form$strata) d$strata else 1)
  frame$rest <- d$x[, 3:5]
  frame$y <- surv(d$event)
  frame$reversed <- surv(1 - d$event)
  times <- quantile(d$time, c(0.1, 0.3, 0.5, 0.7, 0.9), type = 1, names = FALSE)
  curves <- lapply(split(frame, frame$layer), function(part) {
    km <- survfit(y ~ 1, part, weights = w, timefix = FALSE)
    follow_up <- survfit(reversed ~ 1, part, weights = w, timefix = FALSE)
    list(survival = summary(km, times = times, extend = TRUE)$surv, times = km$time, at_risk = km$n.risk,
         median = unname(quantile(km, 0.5)$quantile), follow_up = unname(quantile(follow_up, 0.5)$quantile))
  })
  fit <- function(ties) {
    formula <- if (form$strata) y ~ a + b + rest + strata(layer) else y ~ a + b + rest
    coxph(formula, frame, weights = w, ties = ties, model = TRUE, robust = FALSE,
          control = coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100, timefix = FALSE))
  }
  hazards <- sapply(c("breslow", "efron"), simplify = FALSE, function(ties) {
    model <- fit(ties)
    lapply(1:4, function(row) summary(survfit(model, frame[row, ], se.fit = FALSE), times = times, extend = TRUE)$cumhaz)
  })
  c(form, list(times = times, curves = curves, hazards = hazards, zph = unname(cox.zph(fit("efron"))$table)))
}

made <- sapply(c("untied", "tied"), simplify = FALSE, function(name) {
  lapply(seq_len(nrow(forms)), function(k) one(cohorts[[name]], as.list(forms[k, ])))
})
made$made_with <- paste("survival", packageVersion("survival"))
write_json(made, "tests/oracles/survival.json", digits = 10, auto_unbox = TRUE, na = "null")
