"""The one place that judges a figure: its degrees of freedom, its interval and its caveats."""
