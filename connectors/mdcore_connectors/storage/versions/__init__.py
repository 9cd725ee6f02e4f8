"""The store of an incremental job: each version of a row once, with its fills.

The run that starts a store lends it its snapshot and fills. Later runs only add rows to them, and
list the versions that they end. So no run changes what another one shows.
"""
