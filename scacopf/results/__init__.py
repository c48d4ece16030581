"""What a finished run knows, in the user's terms: the result, tables, verdict and prices."""
