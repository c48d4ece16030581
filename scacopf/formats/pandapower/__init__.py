"""pandapower nets, in memory or as JSON. Importing a module of this package loads pandapower."""
