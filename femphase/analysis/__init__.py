"""What a result is asked. `fields.py` is the interface that every method fills."""
