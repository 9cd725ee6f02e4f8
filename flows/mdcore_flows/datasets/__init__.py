"""How a run's rows reach the engine, in memory or in partitions, here or on a cluster."""
