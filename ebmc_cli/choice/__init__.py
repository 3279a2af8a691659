"""What a user would choose: a model of who rated what, whatever the ratings."""
