"""Read side information: titles, features, lists of ids and exclusions."""
