from brainbundles.methods.som import SelfOrganisingMap, fit_sheet, nearest_nodes
