"""The experiments of Baek, Dinev and Lykouris and two on the games, with verdicts on claims."""
