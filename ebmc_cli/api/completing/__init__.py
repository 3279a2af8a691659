"""The steps from a source to its fills, which `complete` and `report` share."""
