"""Other people's envs and policies in, a `Player` out. All guessing is here.

It reads in one direction. Each step takes what the earlier ones return:

1. `choose_wrappers`: the env's, or those that the model learned behind.
2. `adapt_policy`: how to call the policy, and what its answers depend on.
3. `play_trial`: real episodes, against which every shortcut is checked.
4. `tabulate`: a table with one action for each observation, if there is one. For a policy that
   states its law, `lottery` takes this step.
5. `player`: all that behind the one interface that scoring knows.
"""
