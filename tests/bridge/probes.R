# R functions with known behaviour, sourced beside r_scripts by the bridge's tests.

probe_echo <- function(x) x
probe_arguments <- function(...) list(names = names(list(...)), count = ...length())
probe_deparse <- function(x) paste(deparse(x), collapse = "")
probe_element <- function(x, i, j, k) x[i, j, k]

# Evaluate R source as a script of ours would, or as a user would at the prompt.
probe_run <- function(code) eval(parse(text = code), new.env(parent = bridge_environment()))
probe_as_user <- function(code) eval(parse(text = code), globalenv())

probe_draw <- function(n) c(stats::rnorm(n), sample.int(1000, n))

# Announce that the work has begun, then compute or sleep for far longer than a test takes.
probe_busy <- function(flag, sleep = FALSE) {
  stats::runif(1)
  file.create(flag)
  end <- Sys.time() + 60
  while (Sys.time() < end) if (sleep) Sys.sleep(60) else try(sum(sqrt(1:100)))
  file.remove(flag)
}
