"""The belt methods of the papers. Each makes a cardiac signal from a belt at 100 Hz."""
