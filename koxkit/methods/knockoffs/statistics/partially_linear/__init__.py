"""The statistic of the partially linear model: its terms, their screening and search, and the scores."""
