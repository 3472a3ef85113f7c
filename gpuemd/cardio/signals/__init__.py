"""Filters, gaps, breaths, R peaks and cycles."""
