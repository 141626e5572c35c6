"""`entrain`: what a periodic input makes of a rhythm."""
