"""The journal of a device run, and the way of its jobs through the queue."""
