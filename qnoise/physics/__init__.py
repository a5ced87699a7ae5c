"""What a model is made of: operators, states, noise, baths and times, with no notion of input."""
