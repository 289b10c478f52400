"""The exception for a mistake in a model."""


class ModelError(ValueError):
    """A mistake in a model, its data or an option. Not converging is no error.

    It prints as on the command line. `line` and `column` count from 1, and are None if it has no place.
    """

    def __init__(
        self,
        text: str,
        message: str | None = None,
        hint: str | None = None,
        file: str | None = None,
        line: int | None = None,
        column: int | None = None,
    ) -> None:
        super().__init__(text)
        self.message, self.hint, self.file, self.line, self.column = message or text, hint, file, line, column
