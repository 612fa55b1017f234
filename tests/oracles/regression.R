# Makes regression.json from the cohort "tied" of cox.json: Rscript regression.R
suppressMessages({library(survival); library(cmprsk); library(jsonlite)})
stored <- fromJSON("cox.json")$tied
d <- with(stored, data.frame(a = x[, 1], b = exp(x[, 2]), time, event, entry, strata, weights))
d$level <- factor(c("p", "q", "q", "r", "q")[seq_len(nrow(d)) %% 5 + 1], c("q", "p", "r"))
d$status <- ifelse(d$event == 1, 1, 2 * (seq_len(nrow(d)) %% 2))
rows <- function(coef, variance) {
  error <- sqrt(diag(variance))
  unname(cbind(exp(cbind(coef, coef - qnorm(0.975) * error, coef + qnorm(0.975) * error)), 2 * pnorm(-abs(coef / error))))
}
terms <- c("I(a / 2)", "log2(b)", "level")
table_of <- function(fit) list(univariable = do.call(rbind, lapply(terms, fit)), multivariable = fit(terms))
of_cox <- function(outcome, more = NULL, weighted = FALSE) table_of(function(own) {
  d$w <- if (weighted) d$weights else 1
  fit <- coxph(reformulate(c(own, more), outcome), d, weights = w, robust = weighted, id = seq_len(nrow(d)))
  rows(coef(fit), vcov(fit))
})
of_crr <- table_of(function(own) {
  fit <- crr(d$time, d$status, model.matrix(reformulate(own), d)[, -1, drop = FALSE], gtol = 1e-10)
  rows(fit$coef, fit$var)
})

# The effect of `a` in each of two periods, and the survival of two patients under it.
cut <- median(d$time[d$event == 1])
split <- survSplit(Surv(time, event) ~ a + b, d, cut = cut, episode = "period")
fit <- coxph(Surv(tstart, time, event) ~ I(a * (period == 1)) + I(a * (period == 2)) + b, split)
times <- unname(quantile(d$time[d$event == 1], c(0.25, 0.75), type = 1))
survival <- sapply(c(-1, 1), function(a) {
  new <- data.frame(a, b = 1, period = 1:2, tstart = c(0, cut), time = c(cut, max(d$time)), event = 0, id = 1)
  summary(survfit(fit, new, id = id), times)$surv
})
in_periods <- function(t) cbind(t <= cut, t > cut)
timed <- crr(d$time, d$status, cbind(d$b), cbind(d$a, d$a), in_periods, gtol = 1e-10)

write_json(list(
  plain = of_cox("Surv(time, event)"),
  designed = of_cox("Surv(entry, time, event)", "strata(strata)", TRUE),
  `fine-gray` = of_crr,
  periods = list(cut = cut, cox = rows(coef(fit), vcov(fit)), times = times, survival = t(survival),
                 `fine-gray` = rows(timed$coef, timed$var)[c(2, 3, 1), ])
), "regression.json", digits = 10, auto_unbox = TRUE)
