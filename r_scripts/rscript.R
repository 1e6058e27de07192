# The way in for work that must not need rpy2: `Rscript rscript.R PROFILE FUNCTION ARGUMENT...`.

#' Call a function of bridge.R, install.R or this file on text arguments from the command line.
#'
#' The user's libraries are set up as the bridge would. An error is printed as one marked line.
rscript_main <- function(arguments) {
  options(warn = 1)
  tryCatch(
    {
      # Rscript --no-init-file empties this variable, so it is handed over as an argument.
      if (!nzchar(Sys.getenv("R_PROFILE_USER"))) Sys.setenv(R_PROFILE_USER = arguments[1])
      bridge_read_profile()
      # R processes started from here must not run the working directory's profile either.
      Sys.setenv(R_PROFILE_USER = nullfile())
      do.call(arguments[2], as.list(arguments[-(1:2)]), envir = bridge_environment())
    },
    error = function(condition) {
      rscript_report("error", conditionMessage(condition))
      quit(status = 1)
    }
  )
  invisible()
}

#' Print fields on one line, marked so that Python can tell it from R's other output.
rscript_report <- function(...) {
  cat("\npystmomo", gsub("[[:space:]]+", " ", c(...)), sep = "\t")
  cat("\n")
  flush(stdout())
}

#' Report the BLAS, and the version and folder of each package in `...` or why it does not load.
rscript_diagnose <- function(library, locked, ...) {
  bridge_use_library(library, as.logical(locked))
  rscript_report("blas", normalizePath(extSoftVersion()[["BLAS"]], mustWork = FALSE))
  for (package in c(...)) {
    answer <- bridge_load(package)
    if (is.null(answer$problem)) {
      rscript_report(package, "loaded", answer$version, dirname(find.package(package)))
    } else {
      rscript_report(package, if (answer$installed) "broken" else "missing", answer$problem)
    }
  }
}

# True only when this file is the one given to Rscript, not when the bridge sources it.
if (sys.nframe() == 0L) {
  local({
    # Rscript writes a space in the file's name as "~+~".
    this_file <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)[1])
    folder <- dirname(gsub("~+~", " ", this_file, fixed = TRUE))
    scripts <- new.env(parent = baseenv())
    for (name in c("bridge.R", "install.R", "rscript.R")) {
      sys.source(file.path(folder, name), scripts)
    }
    scripts$rscript_main(commandArgs(trailingOnly = TRUE))
  })
}
