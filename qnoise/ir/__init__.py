"""The intermediate representation: gates, the circuits made of them, and their angles."""
