"""From downloaded offers to employers with outcomes. The rules for fates are in sql/."""
