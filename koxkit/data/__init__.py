"""From what a user has to a cohort, in two stages: `tables` reads it, and `cohorts` says what it means."""
