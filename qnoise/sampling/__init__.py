"""The loop over a simulator's trajectories: its workers, its progress and its folder."""
