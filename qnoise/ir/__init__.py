"""The intermediate representation: gates, circuits and their angles, and the Program that they make up."""
