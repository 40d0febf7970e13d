"""The learners for games. Each seller learns alone, from its own observations and rewards."""
