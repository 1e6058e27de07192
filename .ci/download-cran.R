# Download source packages from CRAN into a folder that R can use as a file:// repository.
#
#   Rscript download-cran.R FOLDER INSTALLED PACKAGE...
#
# Dependencies come too, except those named in the file INSTALLED, one a line.

arguments <- commandArgs(trailingOnly = TRUE)
folder <- file.path(arguments[1], "src", "contrib")
installed <- c("R", readLines(arguments[2]))
wanted <- arguments[-(1:2)]

# The packages are for a newer R than this one, so none may be filtered out by its R version.
available <- available.packages(type = "source", filters = "duplicates")
if (nrow(available) == 0) stop("CRAN cannot be reached; check getOption(\"repos\").")

needed <- character()
while (length(wanted) > 0) {
  unknown <- setdiff(wanted, rownames(available))
  if (length(unknown) > 0) stop("not on CRAN: ", toString(unknown))
  needed <- c(needed, wanted)
  wanted <- setdiff(unlist(tools::package_dependencies(wanted, available)), c(needed, installed))
}

dir.create(folder, recursive = TRUE, showWarnings = FALSE)
downloaded <- download.packages(needed, folder, available = available, type = "source")
failed <- setdiff(needed, downloaded[, 1])
if (length(failed) > 0) stop("could not download: ", toString(failed))
tools::write_PACKAGES(folder, type = "source")
