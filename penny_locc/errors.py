"""The errors and the warning that penny_locc raises on purpose."""


class InputError(ValueError):
    """A network, task, protocol or option is wrong. The message names the cause and the cure."""


class TooLargeError(InputError):
    """The job is valid but needs more memory or time than the stated limits allow."""


class LoccWarning(UserWarning):
    """The input was accepted, but the user should know something about it."""


class NoShotAcceptedError(InputError):
    """A run with shots heralded success in none of them, so there is nothing to estimate from."""
