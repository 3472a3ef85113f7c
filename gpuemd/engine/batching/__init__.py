"""Members to batches: the plan, the threads and the running sums."""
