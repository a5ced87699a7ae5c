"""The step bias of circuits that are too wide for a state vector."""
