# Writes cohorts of R's survival package to a folder, each beside coxph's fit with a robust variance. The tests run it.
# Rscript tests/oracles/intervals.R FOLDER
library(survival)
folder <- commandArgs(trailingOnly = TRUE)[1]
keep <- function(frame, name) write.csv(frame, file.path(folder, paste0(name, ".csv")), row.names = FALSE)

fitted <- function(name, frame, formula) {
  fit <- coxph(formula, frame, cluster = id, x = TRUE, control = coxph.control(eps = 1e-11, timefix = FALSE))
  outcome <- as.data.frame(unclass(fit$y))
  keep(cbind(outcome, id = frame$id, fit$x), name)
  keep(data.frame(coef = coef(fit), error = sqrt(diag(fit$var))), paste0(name, "_fit"))
}

outcomes <- pbcseq[!duplicated(pbcseq$id), c("id", "futime", "status", "age")]
visits <- pbcseq[c("id", "day", "bili", "albumin", "protime", "chol", "platelet", "ascites")]
visits$when <- visits$day  # or two visits with the same values would make one interval
merged <- tmerge(outcomes[c("id", "age")], outcomes, id = id, death = event(futime, status == 2))
merged <- tmerge(merged, visits, id = id, bili = tdc(day, bili), albumin = tdc(day, albumin), protime = tdc(day, protime),
                 chol = tdc(day, chol), platelet = tdc(day, platelet), ascites = tdc(day, ascites), when = tdc(day, when))
keep(outcomes, "outcomes")
keep(visits, "visits")
keep(merged, "tmerge")

fitted("heart", heart, Surv(start, stop, event) ~ age + year + surgery + transplant)
fitted("cgd", cgd, Surv(tstart, tstop, status) ~ treat + age + inherit + steroids)
fitted("bladder2", bladder2, Surv(start, stop, event) ~ rx + size + number)
fitted("pbcseq", merged, Surv(tstart, tstop, death) ~ age + bili + albumin + protime)
fitted("retinopathy", retinopathy, Surv(futime, status) ~ trt + age + risk)
fitted("kidney", kidney, Surv(time, status) ~ age + sex + disease)
