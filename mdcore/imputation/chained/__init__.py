"""The chained-equations sampler behind `mice` and `monotone`."""
