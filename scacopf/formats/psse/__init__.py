"""PSS/E files: the network (.raw), costs (.rop) and participation factors (.inl)."""
