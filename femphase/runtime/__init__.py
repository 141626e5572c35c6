"""What every other part stands on: errors, checks, threads, memory and compiled loops."""
