# Stores StMoMo's results for the embedded England and Wales data, for tests that run without R.
# From the project's root: Rscript tests/gapc/reference/make.R
source("tests/gapc/models.R")
names <- c(
  "lc", "lc_first", "lc_last", "rh", "rh_free", "rh_approx", "apc", "cbd", "m6", "m7", "m8", "plat",
  "plat_reduced", "custom"
)
rows <- list()
keep <- function(case, quantity, values) {
  if (is.null(values)) return()
  text <- paste(sub("NA", "nan", sprintf("%.11g", as.vector(values))), collapse = " ")
  rows[[length(rows) + 1]] <<- data.frame(case, quantity, values = text)
}
corners <- function(table) table[c(1, 18, nrow(table)), round(seq(1, ncol(table), length.out = 3))]

for (name in names) for (link in c("log", "logit")) for (clip in if (name == "m8") c(3, 0) else 3) {
  if (link == "logit" && name %in% c("lc_first", "lc_last", "rh_free")) next
  # With a free cohort age factor, StMoMo does not converge on ages 55-89.
  ages <- 55:(if (name == "rh_free") 74 else 89)
  case <- paste(name, link, clip, max(ages))
  fit_it <- function(model, ...) {
    weights <- genWeightMat(ages, 1961:2011, clip)
    suppressWarnings(fit(model, england(link), ages.fit = ages, wxt = weights, verbose = FALSE, ...))
  }
  set.seed(1)
  f <- if (startsWith(name, "rh")) {
    start <- fit_it(lc(link))
    fit_it(model(name, link), start.ax = start$ax, start.bx = start$bx, start.kt = start$kt)
  } else {
    fit_it(model(name, link))
  }
  if (!f$conv) stop(case, " did not converge")
  keep(case, "measures", c(f$loglik, f$deviance, f$npar, f$nobs, AIC(f), BIC(f)))
  for (part in c("ax", "bx", "b0x", "gc")) keep(case, part, f[[part]])
  keep(case, "kt", t(f$kt))
  keep(case, "fitted", corners(fitted(f, "rates")))
  keep(case, "residuals", corners(residuals(f)$residuals))
  central <- forecast(f, h = 50, level = 95)
  keep(case, "forecast", corners(central$rates))
  keep(case, "upper", c(central$kt.f$upper[, 50, 1], tail(as.vector(central$gc.f$upper), 1)))
  keep(case, "actual", corners(forecast(f, h = 50, jumpchoice = "actual", kt.lookback = 20, gc.lookback = 40)$rates))
  keep(case, "arima", corners(forecast(f, h = 50, kt.method = "iarima", kt.order = c(0, 1, 1), gc.order = c(0, 1, 0), gc.include.constant = FALSE)$rates))
  if (name %in% c("lc", "cbd", "m7")) keep(case, "auto", corners(forecast(f, h = 50, kt.method = "iarima")$rates))
}
write.csv(do.call(rbind, rows), "tests/gapc/reference/stmomo.csv", row.names = FALSE, quote = FALSE)
