# The test for gender disparity, redone with urca and lmtest. Tables are shaped (age, year).

#' The gap in log rates, adjusted to one variance in all year groups (Li et al. 2023, 2.2.3).
#'
#' `male` and `female` are central rates, and `year_group` labels each year. A cell that is missing
#' or zero in either sex is NA.
disparity_gap <- function(male, female, year_group) {
  gap <- log(male) - log(female)
  gap[!is.finite(gap)] <- NA
  if (length(unique(year_group)) == 1) return(gap)
  residual <- sweep(gap, 2, colMeans(gap, na.rm = TRUE))
  residual <- sweep(residual, 1, rowMeans(residual, na.rm = TRUE))
  spread <- function(x) sqrt(sum(x^2, na.rm = TRUE) / (sum(!is.na(x)) - 1))
  own <- vapply(year_group, function(group) spread(residual[, year_group == group]), 0)
  gap - residual + sweep(residual, 2, spread(residual) / own, "*")
}

#' Test each row of `gap`: "kpss", "adf", "pp" or "dfgls", about a line if `trend` is TRUE.
#'
#' `lags` has a value for each age. Returns a list of vectors: statistic, p_value, p_table (read
#' from urca's critical values and held between 0.01 and 0.1), drift, dw, dw_p_value and dw_exact.
#' What urca cannot give for a test is NA.
disparity_ages <- function(gap, years, test, trend, lags) {
  rows <- lapply(seq_len(nrow(gap)), function(age) {
    seen <- !is.na(gap[age, ])
    y <- gap[age, seen]
    line <- stats::lm(y ~ years[seen])
    tested <- if (trend) as.vector(stats::residuals(line)) else y
    c(
      disparity_stationarity(tested, test, trend, lags[age]),
      drift = stats::coef(line)[[2]], disparity_dw(y)
    )
  })
  as.list(as.data.frame(do.call(rbind, rows)))
}

#' One series' statistic, p_value and p_table.
#'
#' Unit-root p-values are asymptotic, as those of statsmodels and arch are.
disparity_stationarity <- function(y, test, trend, lags) {
  tabled <- function(critical, p) stats::approx(critical, log(p), statistic, rule = 2)$y
  p_value <- log_p_table <- NA
  if (test == "kpss") {
    found <- urca::ur.kpss(y, if (trend) "tau" else "mu", use.lag = lags)
    statistic <- found@teststat
    p_value <- disparity_kpss_tail(statistic, trend)
    log_p_table <- tabled(found@cval, c(0.1, 0.05, 0.025, 0.01))
  } else if (test == "dfgls") {
    model <- if (trend) "trend" else "constant"
    statistic <- urca::ur.ers(y, "DF-GLS", model, lags)@teststat
    # urca picks critical values by a series' length; any long one gets the asymptotic ones.
    critical <- urca::ur.ers(sin(seq_len(2000)^2), "DF-GLS", model, 0)@cval
    log_p_table <- tabled(critical, c(0.01, 0.05, 0.1))
  } else {
    statistic <- if (test == "adf") {
      urca::ur.df(y, if (trend) "trend" else "drift", lags)@teststat[1]
    } else {
      disparity_pp(y, trend, lags)
    }
    p_value <- urca::punitroot(statistic, Inf, if (trend) "ct" else "c")
  }
  c(statistic = statistic, p_value = p_value, p_table = exp(log_p_table))
}

#' Phillips and Perron's Z-tau, from the regression of `urca::ur.pp`.
#'
#' urca's own Z-tau scales its correction by the moments of y(t), and arch's by those of the
#' regressor y(t - 1). They agree only in long series, so this uses the regressor's.
disparity_pp <- function(y, trend, lags) {
  fit <- urca::ur.pp(y, "Z-tau", if (trend) "trend" else "constant", use.lag = 1)@testreg
  rho <- stats::coef(fit)["y.l1", ]
  covariances <- stats::acf(fit$residuals, lags, "covariance", plot = FALSE, demean = FALSE)$acf
  short <- covariances[1]
  long <- 2 * sum((1 - 0:lags / (lags + 1)) * covariances) - short
  correction <- (long - short) / (2 * sqrt(long)) * length(fit$residuals) * rho[[2]] / fit$sigma
  sqrt(short / long) * (rho[[1]] - 1) / rho[[2]] - correction
}

#' The upper tail of KPSS's limiting distribution, by Smirnov's formula. urca has only a table.
#'
#' It is an alternating sum of integrals between successive zeros of the Fredholm determinant.
disparity_kpss_tail <- function(statistic, trend) {
  determinant <- function(u) if (trend) 12 * (2 - u * sin(u) - 2 * cos(u)) / u^4 else sin(u) / u
  terms <- vapply(seq_len(ceiling(2 / sqrt(statistic))), function(k) {
    ends <- c(2 * k - 1, 2 * k) * pi
    if (trend) {
      root <- stats::uniroot(function(z) sin(z) - z * cos(z), c(k, k + 0.5) * pi, tol = 1e-14)$root
      ends <- 2 * c(k * pi, root)
    }
    # Chebyshev's nodes absorb the inverse square root at each end.
    angle <- (seq_len(200) - 0.5) * pi / 200
    u <- mean(ends) + diff(ends) / 2 * cos(angle)
    heights <- exp(-statistic * u^2 / 2) / (u * sqrt(abs(determinant(u))))
    (-1)^(k + 1) * diff(ends) * mean(heights * sin(angle))
  }, 0)
  sum(terms)
}

#' Durbin and Watson's statistic about the mean, its p-value, and whether that is exact.
#'
#' lmtest's exact method loses digits as a series grows: it keeps eight at 60 values, and three
#' at 99. From 100, or where that method fails, lmtest approximates by a normal distribution.
disparity_dw <- function(y) {
  exact <- length(y) <= 60
  found <- withCallingHandlers(
    lmtest::dwtest(y ~ 1, iterations = 100),
    warning = function(condition) {
      exact <<- FALSE
      invokeRestart("muffleWarning")
    }
  )
  c(dw = found$statistic[[1]], dw_p_value = found$p.value, dw_exact = exact)
}

#' Each age's type. `method` is one of `p.adjust`'s, and `unit_root` says that the null is one.
disparity_types <- function(p_value, drift, dw_p_value, level, method, unit_root) {
  stationary <- (stats::p.adjust(p_value, method) < level) == unit_root
  types <- ifelse(drift > 0, "widening", "narrowing")
  correlated <- stats::p.adjust(dw_p_value[stationary], method) < level
  types[stationary] <- ifelse(correlated, "autoregressive", "stable")
  types
}
