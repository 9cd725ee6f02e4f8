"""Running an analysis on each completed table, and combining the m results into one."""
