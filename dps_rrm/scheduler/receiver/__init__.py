"""The SINR that a decision gives on the true channel."""
