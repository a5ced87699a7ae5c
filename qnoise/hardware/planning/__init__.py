"""The circuits, jobs and cost of a run, before anything is sent."""
