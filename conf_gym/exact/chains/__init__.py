"""A finite market as a Markov chain, and the exact averages under a table of actions."""
