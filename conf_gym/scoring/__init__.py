"""A policy's table or rollouts in, a score out. It knows no kind of market and no library."""
