"""Knockoffs on summaries of groups of features."""
