# Rscript mixed.R JOB.json: Laplace fits with standard errors, in a warm process.
suppressMessages({library(glmmTMB); library(lme4)})
job <- jsonlite::fromJSON(commandArgs(TRUE))
d <- read.csv(job$table)
family <- gaussian
dispersion <- ~1
if (job$work == "dementia") {
  d <- data.frame(
    study = d$study, rate = rep(c("sens", "spec"), each = nrow(d)),
    right = c(d$TP, d$TN), wrong = c(d$FN, d$FP)
  )
  formula <- cbind(right, wrong) ~ 0 + rate + (0 + rate | study)
  family <- binomial
} else if (job$work == "epil") {
  formula <- y ~ lbase * trt + lage + V4 + (1 | subject)
  family <- poisson
} else {
  d <- data.frame(
    id = d$id, years = d$day / 365.25, y = c(log(d$bili), d$albumin),
    outcome = rep(c("bili", "albumin"), each = nrow(d))
  )
  formula <- y ~ 0 + outcome + outcome:years + (0 + outcome + outcome:years | id)
  dispersion <- ~ 0 + outcome
}
fits <- list(glmmTMB = function() glmmTMB(formula, d, family = family, dispformula = dispersion))
# lme4 cannot give each outcome its own residual variance.
if (job$work != "pbcseq") fits$lme4 <- function() suppressWarnings(glmer(formula, d, family))
timed <- function(fit) {
  loglik <- as.numeric(logLik(fit()))
  seconds <- replicate(job$repeats, system.time(vcov(fit()))[["elapsed"]])
  list(seconds = median(seconds), loglik = loglik)
}
cat(jsonlite::toJSON(lapply(fits, timed), auto_unbox = TRUE, digits = 8))
