"""Small modules that every part of `baselines` may use: storage, extras and wording."""
