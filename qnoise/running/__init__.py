"""The parts of a simulator run: its engine, its workers, its progress and its folder."""
