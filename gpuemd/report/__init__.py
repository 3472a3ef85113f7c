"""The HTML pages of a recording and of a cohort, and a result's folder of tables."""
