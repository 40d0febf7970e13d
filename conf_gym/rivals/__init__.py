"""Several sellers who compete for each customer: games, and one seller's seat in them."""
