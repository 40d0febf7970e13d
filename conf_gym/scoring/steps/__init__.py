"""The five steps from an env and a policy to a score. Each takes what the earlier ones return.

1. `choose_wrappers`: the env's, or those that the model learned behind.
2. `adapt_policy`: find out how to call it, and what it depends on.
3. `play_trial`: real episodes, against which every shortcut is checked.
4. `tabulate_policy`: try for a table with one action for each observation.
5. `score_exactly` if there is one, or else `score_by_simulation`.
"""
