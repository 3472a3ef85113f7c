"""From the arrays of a belt or a pulse to beats, their sizes, and the statistics of those."""
