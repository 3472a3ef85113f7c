"""Lab and sleep files, to one Recording."""
