"""Playing a policy in a market, bare or inside a user's env, and recording the rounds."""
