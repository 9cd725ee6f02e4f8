"""The steps of a run, a file each. `runner/sequence.py` has their order.

A step's `perform` takes the run's context and earlier steps' records, and returns its own record.
It may be repeated after a fault, and must then do no harm.
"""
