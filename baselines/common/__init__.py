"""Small modules that every part of `baselines` may use: files, extras and wording."""
