"""The errors and the warning that penny_locc raises on purpose."""


class InputError(ValueError):
    """A network, task, protocol or option is wrong. The message names the cause and the cure.

    Examples:
        >>> try:
        ...     locc.Distill(["alice"])
        ... except locc.InputError as error:
        ...     print(error)
        distill: between: found ['alice']. Name two or more different parties.
    """


class TooLargeError(InputError):
    """The job is valid but needs more memory or time than the stated limits allow.

    Examples:
        >>> link = {"between": ["a", "b"], "state": "bell", "copies": 40}
        >>> try:
        ...     locc.solve({"parties": ["a", "b"], "links": [link]}, locc.Distill(["a", "b"]))
        ... except locc.TooLargeError as error:
        ...     print(error)
        a and b share 40 states, and the learner takes at most 32. ...
    """


class LoccWarning(UserWarning):
    """The input was accepted, but the user should know something about it.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     network = locc.Network(nx.path_graph(2), default_link={"state": "isotropic", "p": 0.2})
        >>> caught[0].category is locc.LoccWarning and "is not entangled" in str(caught[0].message)
        True
    """


class NoShotAcceptedError(InputError):
    """A run with shots heralded success in none of them, so there is nothing to estimate from.

    Examples:
        >>> link = {"between": ["a", "b"], "state": "s_state", "p": 0.001, "copies": 2}
        >>> network = {"parties": ["a", "b"], "links": [link]}
        >>> try:
        ...     locc.confirm("s_state", network, locc.Distill(["a", "b"]), shots=5)
        ... except locc.NoShotAcceptedError:
        ...     print("use more shots")
        use more shots
    """
