"""The base of the dictionary transforms, which gives each of them MONAI's `keys`."""

from collections.abc import Hashable
from typing import Any, ClassVar

from monai.config import KeysCollection
from monai.transforms import MapTransform

from ..errors import UsageError
from .volume import Data

Keys = KeysCollection | None


class _MissingEntryError(UsageError, KeyError):
    """A `KeyError`, as MONAI's transforms raise, that prints as one plain line."""

    __str__ = UsageError.__str__


class KeyedTransform(MapTransform):
    """A step whose `apply` is written for the usual names of the entries, and which can be given other names.

    Args:
        keys: the entry to work on, in place of `usual_key`. Only a step that adds no entry, and says so by
            `takes_several_keys`, takes more than one: the others would overwrite what they found for the first.
        allow_missing_keys: pass the data on unchanged if it lacks that entry.
        image_key, mask_key: where the step finds or puts "image" and "mask", if it needs them besides.
    """

    usual_key: ClassVar[str] = "image"
    takes_several_keys: ClassVar[bool] = False

    def __init__(
        self,
        keys: Keys = None,
        allow_missing_keys: bool = False,
        image_key: Hashable = "image",
        mask_key: Hashable = "mask",
    ) -> None:
        self.image_key, self.mask_key = image_key, mask_key
        super().__init__(
            self._names().get(self.usual_key, self.usual_key) if keys is None else keys, allow_missing_keys
        )
        if len(self.keys) > 1 and not self.takes_several_keys:
            raise UsageError(f"{type(self).__name__} works on one entry, so keys cannot be {list(self.keys)}")

    def apply(self, data: Data) -> dict[Hashable, Any]:
        """The step itself. `data` has the usual names."""
        raise NotImplementedError

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        result = dict(data)
        for key in self.keys if self.takes_several_keys else self.keys[:1]:  # label maps only follow the first
            if key in result:
                result = self._apply_at(key, result)
            elif not self.allow_missing_keys:
                raise _MissingEntryError(f'{type(self).__name__} needs "{key}", but the data holds only {list(result)}')
        return result

    def _names(self) -> dict[Hashable, Hashable]:
        return {"image": self.image_key, "mask": self.mask_key}

    def _apply_at(self, key: Hashable, data: Data) -> dict[Hashable, Any]:
        names = {usual: own for usual, own in {**self._names(), self.usual_key: key}.items() if usual != own}
        if not names:
            return self.apply(data)
        if "image" in self.keys[1:] and not self.takes_several_keys:
            raise UsageError(f'{type(self).__name__} takes "image" only as the first of its keys')
        seen = {name: value for name, value in data.items() if name not in names}
        seen |= {usual: data[own] for usual, own in names.items() if own in data}
        made = self.apply(seen)
        # An entry that only happens to have a usual name is the caller's own, and stays as it was.
        result = {name: value for name, value in data.items() if name in names}
        result |= {name: value for name, value in made.items() if name not in names and name not in names.values()}
        return result | {own: made[usual] for usual, own in names.items() if usual in made}
