# Rebuilds the model of Royston and Altman (2013) from R's survival package, for docs/prediction.md.
# Rscript tests/oracles/royston_altman.R
library(survival)
until_84_months <- function(frame, days, event) {
  transform(frame, months = pmin(days / 30.4375, 84), ended = event * (days / 30.4375 <= 84))
}
first <- subset(rotterdam, nodes > 0)
first <- until_84_months(first, with(first, ifelse(recur == 1, rtime, dtime)), pmax(first$recur, first$death))
other <- until_84_months(gbsg, gbsg$rfstime, gbsg$status)
other$size <- cut(other$size, c(0, 20, 50, Inf), labels = levels(first$size))
fit <- coxph(Surv(months, ended) ~ I((age / 100)^3) + I((age / 100)^3 * log(age / 100)) + meno + size + I(nodes^-0.5) +
               er + hormon, first)
check <- coxph(Surv(months, ended) ~ predict(fit, other), other)
print(check)
print(concordance(check))
