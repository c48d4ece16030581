"""Security-constrained AC optimal power flow."""
