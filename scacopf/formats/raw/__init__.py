"""PSS/E power flow data (.raw), revisions 32 to 35. `reader` walks the sections; `draft` gathers them."""
