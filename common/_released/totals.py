from brainbundles.core.totals import COLUMNS, CORTEX, Total, total_rows, total_volumes
