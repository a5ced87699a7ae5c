"""From what users write or hold to checked operators, states and noise, in one system of units."""
