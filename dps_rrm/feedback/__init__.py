"""LTE's codebook feedback: what terminals report, and what the network makes of it."""
