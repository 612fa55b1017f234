"""The knockoff pipeline: the one method that is made of a sampler, a statistic and a filter."""
