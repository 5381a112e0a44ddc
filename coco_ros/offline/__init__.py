"""Exact labels, data sets, strategies, training and evaluation."""
