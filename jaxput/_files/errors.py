"""How the files layer speaks to the user: errors that stop a run, and notes that do not."""

import logging

LOGGER = logging.getLogger("jaxput")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and, where there is one, the fix."""


def note(message: str) -> None:
    """Tell the user of a choice that was made for them."""
    LOGGER.warning(message)


def shown(value: object) -> str:
    """A user's value, quoted and cut to a length that suits a message."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")
