"""Finds columns that were measured after baseline, and so would be "discovered" for repeating the outcome.

A column is convicted only by a pattern that no baseline predictor shows, however strong. Other signs, and
names, raise a doubt, which is voiced if the column is selected.
"""
