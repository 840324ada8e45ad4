from brainbundles.bundle.settings import (
    RUN_IDS,
    as_plain_data,
    method_changes,
    parse_assignments,
    read_config,
    suggestion,
    typed_settings,
)
