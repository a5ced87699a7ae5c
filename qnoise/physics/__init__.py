"""What a model is made of: operators, states, amplitudes and times, with no notion of input."""
