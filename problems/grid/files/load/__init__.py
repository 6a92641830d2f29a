"""Files of load and weather."""
