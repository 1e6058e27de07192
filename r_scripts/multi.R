# Models of several populations. Arrays are shaped (population, age, year).

#' Fit log m = a(x, i) + the sum over terms of b * k + offset by Poisson likelihood, with gnm.
#'
#' `shared_age` and `shared_index` say, for each of one or two terms, whether the populations
#' share b and whether they share k. `bx` (population, age, term) and `kt` (population, year, term)
#' are starting values, without which gnm would start at random. Cells of weight 0 are left out.
#' Returns ax, bx and kt in the same shapes and without constraints, and whether gnm converged.
multi_gnm <- function(deaths, exposures, weights, offset, shared_age, shared_index, bx, kt,
                      tolerance = 1e-8, max_steps = 500) {
  used <- weights > 0
  population <- slice.index(deaths, 1)[used]
  age <- slice.index(deaths, 2)[used]
  year <- slice.index(deaths, 3)[used]
  n <- dim(deaths)[1]
  # Each level is a position in a population-by-label matrix; a shared factor uses the first row.
  position <- function(label, shared) factor((label - 1L) * n + if (shared) 1L else population)
  at <- function(factor) as.integer(levels(factor))

  cells <- data.frame(
    deaths = deaths[used], weight = weights[used], static = position(age, FALSE),
    known = log(exposures[used]) + offset[used]
  )
  terms <- seq_along(shared_age)
  ages <- lapply(terms, function(j) position(age, shared_age[j]))
  years <- lapply(terms, function(j) position(year, shared_index[j]))
  cells[c("age1", "age2")[terms]] <- ages
  cells[c("year1", "year2")[terms]] <- years
  start <- unlist(lapply(terms, function(j) c(bx[, , j][at(ages[[j]])], kt[, , j][at(years[[j]])])))

  # gnm looks for these two in its caller, from which no package is seen.
  Mult <- gnm::Mult
  model.frame <- stats::model.frame
  formula <- if (length(terms) == 1) {
    deaths ~ -1 + Mult(age1, year1)
  } else {
    deaths ~ -1 + Mult(age1, year1) + Mult(age2, year2)
  }
  # The quasi-Poisson family has Poisson's estimates, and takes deaths that are not whole numbers.
  # gnm warns only of failure, which the result reports.
  fit <- suppressWarnings(with_gnm_mult(gnm::gnm(
    formula, eliminate = static, family = stats::quasipoisson(), data = cells, weights = weight,
    offset = known, start = start, tolerance = tolerance, iterMax = max_steps, verbose = FALSE,
    x = FALSE, model = FALSE
  )))

  ax <- matrix(NA_real_, n, dim(deaths)[2])
  bx[] <- kt[] <- NA_real_
  if (is.null(fit)) {
    return(list(ax = ax, bx = bx, kt = kt, converged = FALSE))
  }
  ax[at(cells$static)] <- attr(fit$coefficients, "eliminated")
  left <- as.numeric(fit$coefficients)
  take <- function(factor, labels, shared) {
    values <- matrix(NA_real_, n, labels)
    values[at(factor)] <- left[seq_len(nlevels(factor))]
    left <<- left[-seq_len(nlevels(factor))]
    if (shared) values[rep(1, n), ] else values
  }
  for (j in terms) {
    bx[, , j] <- take(ages[[j]], dim(deaths)[2], shared_age[j])
    kt[, , j] <- take(years[[j]], dim(deaths)[3], shared_index[j])
  }
  list(ax = ax, bx = bx, kt = kt, converged = isTRUE(fit$converged))
}

#' The least-squares fits, written apart from Python's so as to check them.
#'
#' `method` is "tssvd" or "tswls" (Zhao et al. 2020), whose populations have the given `weights`,
#' or "svd" for a separate Lee-Carter fit of each. Returns ax (population, age), bx (population,
#' age, term) and kt (population, year, term); a common term comes first.
multi_least_squares <- function(deaths, exposures, weights, method) {
  log_rates <- log(deaths / exposures)
  size <- dim(log_rates)
  ax <- apply(log_rates, c(1, 2), mean)
  left <- sweep(log_rates, c(1, 2), ax)
  by_regression <- function(table) {
    k <- colSums(table)
    list(b = drop(stats::lm.fit(cbind(k), t(table))$coefficients), k = k)
  }
  by_svd <- function(table) {
    pair <- svd(table, nu = 1, nv = 1)
    list(b = drop(pair$u), k = pair$d[1] * drop(pair$v))
  }

  common <- if (method != "svd") {
    by_regression(apply(left, c(2, 3), stats::weighted.mean, w = weights))
  }
  terms <- if (is.null(common)) 1 else 2
  bx <- array(NA_real_, c(size[1], size[2], terms))
  kt <- array(NA_real_, c(size[1], size[3], terms))
  for (i in seq_len(size[1])) {
    table <- matrix(left[i, , ], size[2])
    if (!is.null(common)) table <- table - outer(common$b, common$k)
    own <- if (method == "tswls") by_regression(table) else by_svd(table)
    # An index of exact zeros has no slopes.
    bx[i, , ] <- replace(c(common$b, own$b), is.na(c(common$b, own$b)), 1 / size[2])
    kt[i, , ] <- c(common$k, own$k)
  }
  list(ax = ax, bx = bx, kt = kt)
}
