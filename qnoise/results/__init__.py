"""Statistics, results, run folders and plots."""
