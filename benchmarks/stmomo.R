# Times one piece of work in plain StMoMo, and prints the seconds. Arguments: the work, a model's
# name, a number of replicates or paths, and a horizon. The data are EWMaleData, with the log link.
suppressMessages(library(StMoMo))
arguments <- commandArgs(TRUE)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
source(file.path(here, "..", "tests", "gapc", "models.R"))
work <- arguments[1]
name <- arguments[2]
n <- as.integer(arguments[3])
horizon <- as.integer(arguments[4])

ages <- if (work == "fit_all_ages") 0:100 else 55:89
weights <- genWeightMat(ages, EWMaleData$years, if (work == "fit_all_ages") 0 else 3)
fit_model <- function(name, ...) {
  fit(model(name, "log"), EWMaleData, ages.fit = ages, wxt = weights, verbose = FALSE, ...)
}
set.seed(1)
# Renshaw-Haberman starts from Lee-Carter, as StMoMo's authors advise. That first fit is not timed.
start <- if (name == "rh") fit_model("lc")
fit_it <- function() fit_model(name, start.ax = start$ax, start.bx = start$bx, start.kt = start$kt)
seconds <- function(code) system.time(code)[["elapsed"]]
f <- fit_it() # which also warms R up

cat(switch(work,
  fit = , fit_all_ages = min(replicate(n, seconds(fit_it()))),
  simulate = seconds(simulate(f, nsim = n, h = horizon)),
  bootstrap = c(
    seconds(b <- bootstrap(f, nBoot = n)),
    if (horizon > 0) {
      simulate(f, nsim = 1, h = horizon, kt.method = "iarima") # loads what the timed calls need
      c(seconds(simulate(b, h = horizon)), seconds(simulate(b, h = horizon, kt.method = "iarima")))
    }
  )
))
