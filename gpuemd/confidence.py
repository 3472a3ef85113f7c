"""The one confidence level of every interval, table and figure."""

Z95 = 1.96  # standard errors on each side of a 95% interval
UPPER_QUANTILE = 0.975  # the same, for other distributions than the normal
