# Rscript jags.R JOB.json: two chains, one on each core. Writes the draws and the times.
suppressMessages(library(rjags))
load.module("glm", quiet = TRUE)
job <- jsonlite::fromJSON(commandArgs(TRUE))
data <- job$data
if (job$work == "down") data <- c(data, list(nD = rowSums(data$D), nN = rowSums(data$N)))
if (job$work == "chen") data <- c(data, list(one = 0 * data$time + 1, identity = diag(2)))
if (job$clones > 1) {
  # Each clone has its own subjects and readers.
  rows <- rep(seq_along(data$y), job$clones)
  clone <- rep(seq_len(job$clones) - 1, each = length(data$y))
  data$X <- data$X[rows, ]
  data$y <- data$y[rows]
  for (id in c("subject", "reader")) data[[id]] <- data[[id]][rows] + clone * max(data[[id]])
}
link <- c(vandyke = "probit", salamander = "logit")[job$work]
code <- readLines(file.path(job$here, "jags", paste0(if (is.na(link)) job$work else "crossed", ".bug")))
if (!is.na(link)) code <- sub("LINK", link, code)

cpu <- function() sum(proc.time()[1:2])
chain <- function(seed) {
  start <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = seed)
  model <- jags.model(textConnection(code), data, start, n.adapt = 0, quiet = TRUE)
  began <- cpu()
  adapt(model, job$tune, end.adaptation = TRUE, progress.bar = "none")
  # A model with nothing to adapt has not moved yet.
  if (model$iter() == 0) update(model, job$tune, progress.bar = "none")
  warm <- cpu()
  draws <- coda.samples(model, "kept", job$draws, progress.bar = "none")[[1]]
  list(draws = as.vector(t(draws)), cpu = cpu() - began, drawing = cpu() - warm)
}
chains <- parallel::mclapply(2 * job$seed + 0:1, chain, mc.cores = 2)
for (found in chains) if (inherits(found, "try-error")) stop(found)
each <- function(name) sapply(chains, `[[`, name)
writeBin(as.vector(each("draws")), job$out)
cat(jsonlite::toJSON(
  list(cpu = sum(each("cpu")), drawing = max(each("drawing")), chains = 2), auto_unbox = TRUE
))
