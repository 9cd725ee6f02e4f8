"""One alert when a problem starts, and one when it ends. An alert holds no cell value."""
