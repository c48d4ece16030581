"""Commands that study a case or a finished run, without a search."""
