"""What is known about items and users besides their ratings: titles and features."""
