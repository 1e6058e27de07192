# Times plain gnm on a long table of several populations, as its manual would have one fit it:
# the static effects eliminated, and its own starting values. Arguments: the CSV file, the model.
arguments <- commandArgs(trailingOnly = TRUE)
library(gnm)
cells <- read.csv(arguments[1], colClasses = c(population = "factor", age = "factor", year = "factor"))
cells$own_age <- interaction(cells$population, cells$age)
cells$own_year <- interaction(cells$population, cells$year)
cells$known <- log(cells$exposure)

fit <- function(formula, cells) {
  gnm(formula, eliminate = own_age, offset = known, family = quasipoisson, data = cells, verbose = FALSE)
}
li_lee <- function() {
  cells$known <- log(fitted(fit(deaths ~ Mult(age, year), cells)))
  lapply(split(cells, cells$population), function(own) fit(deaths ~ Mult(age, year), droplevels(own)))
}
set.seed(1)
time <- system.time(fits <- switch(arguments[2],
  CoherentLeeCarter = list(fit(deaths ~ Mult(age, year), cells)),
  CommonAgeEffect = list(fit(deaths ~ Mult(age, own_year), cells)),
  JointK = list(fit(deaths ~ Mult(own_age, year), cells)),
  LiLee = li_lee()
))
cat(time[["elapsed"]], format(sum(sapply(fits, deviance)), digits = 15), "\n")
