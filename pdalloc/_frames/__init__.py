"""Survey frames, with a row per unit: summarise them, and draw samples from them."""
