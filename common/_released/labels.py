from brainbundles.core.label_table import Label, LabelTable
