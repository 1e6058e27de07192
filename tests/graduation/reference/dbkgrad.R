# Makes dbkgrad.csv: graduations of English and Welsh males by DBKGrad 1.7 (Mazza and Punzo).
# Run it from this folder, with DBKGRAD_SOURCE set to the path of your copy of dbkGrad.R.
path <- Sys.getenv("DBKGRAD_SOURCE")
if (!file.exists(path)) stop("Set DBKGRAD_SOURCE to the path of DBKGrad's R/dbkGrad.R.")
library(minpack.lm)
source(path)
data <- StMoMo::central2initial(StMoMo::EWMaleData)

# DBKGrad's cvRSS is the leave-one-out score only where it has cross-validated.
case <- function(name, ages, years, ...) {
  cells <- function(x) x[as.character(ages), as.character(years), drop = FALSE]
  exposures <- cells(data$Ext)
  utils::capture.output(
    fit <- dbkGrad(cells(data$Dxt) / exposures, exposures = exposures, adaptx = "a", adapty = "a", ...)
  )
  searched <- isTRUE(list(...)$cvhx)
  data.frame(
    case = name, age = ages, year = rep(years, each = length(ages)),
    rate = c(fit$fitted.values), error = c(fit$upperbound - fit$fitted.values) / qnorm(0.975),
    score = if (searched) fit$cvRSS else NA, bandwidth = fit$hx
  )
}
one <- function(name, ...) case(name, 70:100, 2000, ...)
two <- function(name, ...) case(name, 89:100, 1961:1966, ...)

write.csv(row.names = FALSE, quote = FALSE, file = "dbkgrad.csv", rbind(
  one("fixed", hx = 0.01),
  one("exposure", hx = 0.02, sx = 0.4, bwtypex = "EX"),
  one("variation", hx = 0.05, sx = 0.6, bwtypex = "VC"),
  one("log", hx = 0.01, transformation = "log"),
  one("logit", hx = 0.01, transformation = "logit"),
  one("gompertz", hx = 0.01, transformation = "Gompertz"),
  one("cv", cvhx = TRUE),
  one("cv_difference", cvhx = TRUE, cvres = "res"),
  one("cv_sensitivity", cvhx = TRUE, cvsx = TRUE, bwtypex = "EX"),
  two("fixed_2d", hx = 0.02, hy = 0.1),
  two("exposure_2d", hx = 0.05, hy = 0.1, sx = 0.3, sy = 0.7, bwtypex = "EX", bwtypey = "EX"),
  two("variation_2d", hx = 0.05, hy = 0.1, sx = 0.5, bwtypex = "VC"),
  two("cv_2d", cvhx = TRUE, cvhy = TRUE, hx = 0.02, hy = 0.1)
))
