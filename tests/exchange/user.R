# Runs a test's R code as a user's, in the workspace. StMoMo is attached only meanwhile, so that
# other tests can show that the product does not need it to be.
test_as_user <- function(code, values) {
  before <- search()
  on.exit(for (name in setdiff(search(), before)) detach(name, character.only = TRUE))
  suppressPackageStartupMessages(library(StMoMo))
  list2env(values, globalenv())
  suppressWarnings(eval(parse(text = code), globalenv()))
}

test_workspace <- function() ls(globalenv())

test_tidy <- function(kept) rm(list = setdiff(ls(globalenv()), unlist(kept)), envir = globalenv())
