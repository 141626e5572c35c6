"""From a recorded signal to its turns and its phase. Time is counted in samples throughout."""
