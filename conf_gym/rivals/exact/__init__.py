"""Results with no sampling. They share no code with the round, so each checks the other."""
