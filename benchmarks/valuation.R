# Times refits of Lee-Carter in plain StMoMo, each to the data and one simulated year more, and
# each started from the first fit, as ours are. Argument: the number of refits.
refits <- as.integer(commandArgs(trailingOnly = TRUE)[1])
suppressMessages(library(StMoMo))
set.seed(1)
fitted <- fit(lc(), data = EWMaleData, ages.fit = 55:89, verbose = FALSE)
rates <- simulate(fitted, nsim = refits, h = 2)$rates[, 1, ] # h = 1 fails
exposed <- fitted$Ext[, "2011"]
time <- system.time(for (i in seq_len(refits)) {
  refit <- fit(
    lc(),
    Dxt = cbind(fitted$Dxt, rpois(length(exposed), exposed * rates[, i])),
    Ext = cbind(fitted$Ext, exposed), ages = 55:89, years = 1961:2012,
    start.ax = fitted$ax, start.bx = fitted$bx, start.kt = cbind(fitted$kt, fitted$kt[, "2011"]),
    verbose = FALSE
  )
  stopifnot(refit$conv)
})
cat(time[["elapsed"]], "\n")
