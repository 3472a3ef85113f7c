"""A Recording to a result: choosing its channels, and analysing them."""
