"""What the package raises and warns of."""


class Error(Exception):
    """Any failure of Runtally's. Its `code` is stable, and is the one that `--json` gives."""

    def __init__(self, message: str, code: str = "invalid_input") -> None:
        super().__init__(message, code)
        self.code = code

    def __str__(self) -> str:
        return str(self.args[0])


class InputError(Error, ValueError):
    """An argument is wrong, and nothing was changed."""


class RefusedError(Error):
    """A rule has refused, such as a budget's limit."""


class StoreError(Error):
    """The store or its server has failed."""


class StoreWarning(RuntimeWarning):
    """Something is not stored yet, or could not be read."""


class IgnoredWarning(UserWarning):
    """An argument or a call means nothing here."""
