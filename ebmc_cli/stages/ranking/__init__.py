"""Which items a user is likely to take next, whatever ratings they would then give."""
