"""One method on many outcomes of one table."""
