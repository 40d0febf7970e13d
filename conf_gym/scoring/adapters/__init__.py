"""All that knows other people's envs and policies: how to call them, and put them back."""
