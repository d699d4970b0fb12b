"""From a formula and two data frames to model matrices. No formula is run as Python."""
