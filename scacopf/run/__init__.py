"""One run from start to end: options, clock, signals and progress."""
