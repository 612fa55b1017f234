"""The one model of the selected features and the adjusted covariates: its terms, its fits and its table."""
