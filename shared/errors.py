"""The errors that a user can mend."""


class SkytallyError(Exception):
    """Something the user can put right. The message names the input, the cause and the remedy."""


class InputError(SkytallyError):
    """A file, option or setting that cannot be used."""


class MessageError(SkytallyError):
    """Bytes that are not a message this release understands."""
