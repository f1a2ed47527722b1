"""R's named list."""

from typing import Any


class NamedList(dict[str, Any]):
    """A dict whose entries are also attributes: ``result["x"]`` is ``result.x``."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"There is no entry {name!r}, only {list(self)}.") from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]
