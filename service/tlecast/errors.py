"""The one exception that bad input raises."""

import reprlib


class InputError(ValueError):
    """Input that cannot be used. `code` is stable; the text names the cause for a person."""

    def __init__(self, code: str, message: str, field: str | None = None) -> None:
        super().__init__(code, message, field)
        self.code = code
        self.message = message
        self.field = field

    def __str__(self) -> str:
        return self.message

    def at(self, place: str) -> "InputError":
        """The same error, led by the file or line where it was found."""
        return InputError(self.code, f"{place}: {self.message}", self.field)


_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 2


def quoted(value: object) -> str:
    """A sender's value, short and escaped, so that it is safe inside a message."""
    return _SHORT.repr(value)
