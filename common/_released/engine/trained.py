from brainbundles.training.weight_settings import (
    load_trained,
    save_trained,
    start_from,
    trained_settings,
    trained_table,
)
