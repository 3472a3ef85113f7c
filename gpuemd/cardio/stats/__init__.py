"""Tables of beats to averages, changes, conditions and agreement."""
