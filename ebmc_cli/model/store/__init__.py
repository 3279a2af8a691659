"""The model directory: its files, and how it is replaced safely."""
