"""Tables of text: their encoding, layout, columns and time base."""
