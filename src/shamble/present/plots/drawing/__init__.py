"""A chart as plain data, and the ways of drawing one."""
