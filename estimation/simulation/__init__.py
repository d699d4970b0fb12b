"""Monte Carlo studies on synthetic populations with known truth."""
