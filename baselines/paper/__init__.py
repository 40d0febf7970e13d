"""The experiments of Baek, Dinev and Lykouris, each with a verdict on the paper's claims."""
