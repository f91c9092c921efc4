"""What the actuary types, by flag, space file and judgement."""
