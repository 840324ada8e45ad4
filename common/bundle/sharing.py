"""Items that train.yaml takes from inference.json. MONAI's macros find a file only from the working folder."""

import traceback
from pathlib import Path
from typing import Any

from monai.bundle import ConfigComponent, ConfigParser

from ..errors import UsageError
from .settings import as_plain_data, read_config, references


def caller(kind: type) -> Any:
    """The innermost object of that `kind` with a running method, or None. MONAI tells an item nothing of its config."""
    callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None))
    return next((each for each in callers if isinstance(each, kind)), None)


def from_inference(**arguments: Any) -> Any:
    """The item of inference.json that has the same id, built with the calling config's values where it has them.

    `arguments` replace its own. Only MONAI's own tools come here: `read_config` puts the item itself in its place.
    """
    parser = caller(ConfigParser)
    inference = read_config(Path(parser.get_parsed_content("bundle_root"), "configs", "inference.json"))

    def build(name: str, changes: dict[str, Any]) -> Any:
        if name not in inference:
            raise UsageError(f"inference.json has no id '{name}' for training to take; remove it there too")
        item = inference[name] | as_plain_data(changes) if changes else inference[name]
        given = {key: parser.get_parsed_content(key) if key in parser else build(key, {}) for key in references(item)}
        return ConfigParser({name: item, **as_plain_data(given)}).get_parsed_content(name)

    return build(caller(ConfigComponent).get_id(), arguments)
