"""Other people's envs and policies: reaching into them, playing them, and putting them back."""
