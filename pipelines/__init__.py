"""The vacancy product: from CBOP and the survey to published quarterly estimates."""
