"""JSON Lines and JSON documents, as tables."""
