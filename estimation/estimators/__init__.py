"""Estimators: each yields imputed values on the survey, weights on the donors, or both."""
