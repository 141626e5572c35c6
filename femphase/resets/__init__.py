"""Integrate-and-fire models: their box, the statistics of their intervals, and their pictures.

The layers below know a reset only as something that plugs in: `model/reset.py` defines it, `fem/threshold.py`
adds its term to the weak form, and `simulation/resets.py` is its rule for the stepper.
"""
