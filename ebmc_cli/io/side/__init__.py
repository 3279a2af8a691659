"""Tables that go with the ratings: lists of ids, exclusions and features."""
