"""Turns other people's envs and policies into a `Player`, the one interface that scoring knows.

Users bring any wrappers and any kind of policy, so this package has to find out by trying how they
behave. All of that guessing is here. It goes in steps, each of which takes what the earlier ones
returned, and returns its own findings as an immutable value:

1. `choose_wrappers` gives an `EnvSetup`: the market, and the wrappers to play it behind.
2. `adapt_policy` gives an `AdaptedPolicy`: how to call the policy, and what its answers depend on.
3. `play_trial` gives a `Trial`: real episodes, against which every shortcut is checked.
4. `find_memory` gives a second `AdaptedPolicy`, which also knows what only long play shows.
5. `tabulate` gives a `PolicyTable`, with an action for each observation, if there is one. For a
   policy that states its action distribution, `tabulate_distribution` does.

`player` takes those steps, and puts their results behind the `Player` interface.
"""
