"""What the tests of logs share."""


def assert_same(first, second):
    assert (first.observation_space, first.action_space, first.env_spec) == (
        second.observation_space,
        second.action_space,
        second.env_spec,
    )
    rows, others = first.transitions(), second.transitions()
    assert rows.keys() == others.keys()
    assert all((rows[k] == others[k]).all() and rows[k].dtype == others[k].dtype for k in rows)
