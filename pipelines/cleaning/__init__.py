"""From downloaded offers to units with outcomes. The rules are the SQL files in sql/."""
