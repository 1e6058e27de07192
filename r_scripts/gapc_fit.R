# Fitting and bootstrapping with StMoMo.

#' Evaluate `code` with the functions of gnm's formulas in the workspace, then put back what was there.
#'
#' gnm looks their names up from the workspace. So Mult() is not found unless gnm is attached, and a
#' user's own object called `Mult` or `offset` would be taken for the function.
with_formula_functions <- function(code) {
  workspace <- globalenv()
  needed <- list(Mult = gnm::Mult, offset = stats::offset, factor = factor, log = log)
  users <- mget(intersect(names(needed), names(workspace)), workspace)
  on.exit({
    rm(list = names(needed), envir = workspace)
    list2env(users, workspace)
  })
  list2env(needed, workspace)
  code
}

#' StMoMo's fit of `model` to `cells` from `start`, or a message that says why there is none.
#'
#' Warnings are dropped. Python has already reported the cells without weight, deaths that are not
#' whole numbers are expected, and convergence is read from the result.
gapc_try_fit <- function(model, cells, start) {
  fit <- tryCatch(
    suppressWarnings(with_formula_functions(StMoMo::fit(
      model,
      Dxt = cells$Dxt, Ext = cells$Ext, ages = cells$ages, years = cells$years,
      oxt = cells$oxt, wxt = cells$wxt, start.ax = start$ax, start.bx = start$bx,
      start.kt = start$kt, start.b0x = start$b0x, start.gc = start$gc, verbose = FALSE
    ))),
    error = function(condition) gapc_one_line(condition)
  )
  if (is.list(fit) && fit$fail) "its search broke down, and left no estimates." else fit
}

#' A condition's message as one sentence.
gapc_one_line <- function(condition) {
  paste0(sub("[. ]*$", "", gsub("[[:space:]]+", " ", conditionMessage(condition))), ".")
}

#' Whether a fit converged, with a finite rate in every weighted cell.
gapc_converged <- function(fit) {
  isTRUE(fit$conv) && all(is.finite(stats::fitted(fit, type = "link")[fit$wxt > 0]))
}

#' Fit a model, and return its results as plain values, or the reason for a `failure`.
gapc_fit <- function(spec, cells, start) {
  model <- gapc_model(spec)
  fit <- gapc_try_fit(model, cells, start)
  if (is.character(fit)) return(list(failure = fit))
  list(
    failure = NULL,
    parameters = gapc_parameters(fit),
    rates = stats::fitted(fit, type = "rates"),
    residuals = suppressWarnings(stats::residuals(fit, scale = FALSE))$residuals,
    loglik = as.numeric(fit$loglik),
    deviance = as.numeric(fit$deviance),
    npar = as.numeric(fit$npar),
    converged = gapc_converged(fit)
  )
}

#' The mean of a semiparametric sample: the "observed" or the "fitted" deaths.
gapc_mean_deaths <- function(fit, deaths) {
  if (deaths == "observed") fit$Dxt else stats::fitted(fit, type = "deaths")
}

#' `n` bootstrap samples of deaths, by the functions that StMoMo's bootstrap() calls.
#'
#' bootstrap() itself cannot be used: it keeps no flag of convergence, and stops at a failed refit.
gapc_samples <- function(fit, n, kind, deaths) {
  internal <- function(name) utils::getFromNamespace(name, "StMoMo")
  poisson <- fit$model$link == "log"
  if (kind == "residual") {
    residuals <- stats::residuals(fit, scale = FALSE)
    fitted <- stats::fitted(fit, type = "deaths")
    if (poisson) return(internal("genPoissonResBootSamples")(residuals, fitted, n))
    return(internal("genBinomialResBootSamples")(residuals, fitted, fit$Ext, n))
  }
  mean <- gapc_mean_deaths(fit, deaths)
  if (poisson) return(internal("genPoissonSemiparametricBootSamples")(mean, n))
  internal("genBinomialSemiparametricBootSamples")(mean, fit$Ext, n)
}

#' Use up the random numbers that gapc_samples() would, in a small part of its time.
gapc_skip_samples <- function(fit, n, kind, deaths) {
  fit <- gapc_restore(fit)
  size <- n * length(fit$Dxt)
  mean <- gapc_mean_deaths(fit, deaths)
  suppressWarnings(
    if (kind == "residual") {
      sample.int(sum(!is.na(stats::residuals(fit, scale = FALSE)$residuals)), size, replace = TRUE)
    } else if (fit$model$link == "log") {
      stats::rpois(size, mean)
    } else {
      stats::rbinom(size, round(fit$Ext), mean / fit$Ext)
    }
  )
  invisible()
}

#' Draw `n` samples and refit to each, starting from the fit, as StMoMo's bootstrap() does.
#'
#' Returns a list for each: its deaths, its parameters or NULL, and whether it converged.
gapc_refit_samples <- function(fit, n, kind, deaths) {
  fit <- gapc_restore(fit)
  start <- gapc_parameters(fit)
  samples <- suppressWarnings(gapc_samples(fit, n, kind, deaths))
  # A refit must not move the stream, whatever gnm draws for a start that it cannot use.
  position <- bridge_random_state()
  on.exit(bridge_restore_random_state(position))
  lapply(samples, function(sample) {
    cells <- fit
    cells$Dxt <- sample
    # Rounding up a fractional exposure can let more die than were exposed, which gnm refuses.
    if (fit$model$link == "logit") cells$Dxt <- pmin(sample, fit$Ext)
    refit <- gapc_try_fit(fit$model, cells, start)
    failed <- is.character(refit)
    list(
      deaths = cells$Dxt + 0,
      parameters = if (!failed) gapc_parameters(refit),
      converged = !failed && gapc_converged(refit)
    )
  })
}
