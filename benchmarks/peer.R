# Seconds for one bootstrap replicate of the eight estimators in nonprobsvy.
# Arguments: the donors' CSV, the survey's CSV, the covariates and the outcome.
suppressMessages(library(nonprobsvy))
given <- commandArgs(trailingOnly = TRUE)
load_units <- function(path) read.csv(path, colClasses = c(region = "character"))
donors <- load_units(given[1])
design <- svydesign(ids = ~1, weights = ~weight, strata = ~size, data = load_units(given[2]))
replicates <- 5
seconds <- function(...) {
  control <- control_inf(var_method = "bootstrap", num_boot = replicates)
  system.time(nonprob(data = donors, svydesign = design, control_inference = control, ...))[["elapsed"]]
}
outcome <- as.formula(paste(given[4], "~", given[3]))
selection <- as.formula(paste("~", given[3]))
target <- as.formula(paste("~", given[4]))
total <- seconds(outcome = outcome) +
  seconds(outcome = outcome, method_outcome = "nn") +
  seconds(outcome = update(outcome, . ~ log(employees) + log(vacancies)), method_outcome = "nn") +
  seconds(outcome = outcome, method_outcome = "pmm", control_outcome = control_out(pmm_match_type = 1)) +
  seconds(outcome = outcome, method_outcome = "pmm", control_outcome = control_out(pmm_match_type = 2)) +
  seconds(selection = selection, target = target) +
  seconds(selection = selection, target = target, control_selection = control_sel(est_method = "gee")) +
  seconds(selection = selection, outcome = outcome)
cat(total / (replicates + 1), "\n")  # each call also fits the full sample once
